// Merges and spreads news. Hearsay never puts a node in the view, and only its own word
// that it has left or is set aside takes one out: all the rest is a reason to probe.
#include "server/cluster/membership/news.h"

#include "common/util.h"
#include "server/cluster/membership/probe.h"
#include "server/cluster/membership/table.h"
#include "server/cluster/membership/timeline.h"

enum {
    NEWS_LIFE_MS = 2000,
    MAX_RECORDS = 16, // more than fit a datagram
};

void news_spread(struct membership *m, struct gossip_peer *peer, bool urgent) {
    urgent |= peer->urgent;
    news_withdraw(m, peer);
    TAILQ_INSERT_HEAD(&m->news, peer, news_link);
    peer->news_sends = 2 + (unsigned)(32 - __builtin_clz(m->member_count)); // grows as log N
    peer->news_until_ms = m->now_ms + NEWS_LIFE_MS;
    peer->urgent = urgent;
    m->any_urgent |= urgent;
}

void news_withdraw(struct membership *m, struct gossip_peer *peer) {
    if (peer->news_sends) {
        TAILQ_REMOVE(&m->news, peer, news_link);
    }
    peer->news_sends = 0;
    peer->urgent = false;
}

// The records for one datagram.
struct parcel {
    const struct gossip_record *records[MAX_RECORDS];
    size_t count;
    size_t room_bytes;
};

static bool parcel_add(struct parcel *parcel, const struct gossip_peer *peer) {
    size_t size = message_record_bytes(&peer->record);
    if (size > parcel->room_bytes || parcel->count == MAX_RECORDS) {
        return false;
    }
    parcel->room_bytes -= size;
    parcel->records[parcel->count++] = &peer->record;
    return true;
}

void news_send_with(struct membership *m, struct draft draft) {
    struct parcel parcel = {.room_bytes = message_room_bytes(m)};
    const struct gossip_peer *to = table_member(m, draft.to->id);
    if (to && to->record.state == MEMBER_SUSPECT) {
        parcel_add(&parcel, to); // Lifeguard's buddy system: the suspect hears first
    }
    // News is not spent on a peer that is unlikely to get it.
    struct gossip_peer *next = to && !probe_overdue(to) ? TAILQ_FIRST(&m->news) : NULL;
    while (next) {
        struct gossip_peer *peer = next;
        next = TAILQ_NEXT(peer, news_link);
        bool live = m->now_ms < peer->news_until_ms;
        if (live && !parcel_add(&parcel, peer)) {
            break;
        }
        if (live && peer->news_sends > 1) {
            peer->news_sends--;
        } else if (!peer->urgent) {
            news_withdraw(m, peer);
        }
    }
    draft.news = parcel.records;
    draft.news_count = parcel.count;
    message_send(m, &draft);
}

static void broadcast(struct membership *m, const struct parcel *parcel) {
    for (size_t i = 0; i < m->entry_count; i++) {
        const struct gossip_peer *peer = m->entries[i].peer;
        if (!in_view(peer)) {
            continue;
        }
        struct draft draft = {.type = GOSSIP(NEWS),
                              .to = &peer->record.member,
                              .news = parcel->records,
                              .news_count = parcel->count};
        message_send(m, &draft);
        if (peer->udp_misses) {
            message_dial(m, &draft, NULL);
        }
    }
}

void news_flush(struct membership *m) {
    if (!m->any_urgent && !m->self_urgent) {
        return;
    }
    struct parcel parcel = {.room_bytes = message_room_bytes(m)};
    struct gossip_peer *peer;
    TAILQ_FOREACH(peer, &m->news, news_link) {
        if (peer->urgent && !parcel_add(&parcel, peer)) {
            broadcast(m, &parcel);
            parcel = (struct parcel){.room_bytes = message_room_bytes(m)};
            parcel_add(&parcel, peer);
        }
        peer->urgent = false;
    }
    if (parcel.count || m->self_urgent) {
        broadcast(m, &parcel); // every message has its sender's record
    }
    m->any_urgent = m->self_urgent = false;
}

static void set_leaving(const struct membership *m, struct member *member, bool leaving) {
    if (leaving && !member->leaving) {
        member->leaving_ms = m->now_ms;
    }
    member->leaving = leaving;
}

void news_change_self(struct membership *m, uint32_t stall_epoch, bool leaving) {
    m->digest -= member_checksum(&m->self.member);
    m->self.member.stall_epoch = stall_epoch;
    set_leaving(m, &m->self.member, leaving);
    m->digest += member_checksum(&m->self.member);
    m->self.incarnation++;
    m->self_urgent = true;
}

static void take_aside(struct membership *m, struct gossip_peer *peer, enum aside_reason reason) {
    bool is_news = reason && !peer->record.member.aside;
    peer->record.member.aside = reason;
    if (is_news && peer->record.state != MEMBER_LEFT) {
        table_set_aside(m, peer);
    }
}

static void update(struct membership *m, struct gossip_peer *peer,
                   const struct gossip_record *record) {
    struct member *member = &peer->record.member;
    take_aside(m, peer, record->member.aside);
    bool stalled = record->member.stall_epoch != member->stall_epoch;
    bool leaving = record->member.leaving != member->leaving;
    uint64_t before = member_checksum(member);
    member->stall_epoch = record->member.stall_epoch;
    set_leaving(m, member, record->member.leaving);
    peer->record.incarnation = record->incarnation;
    peer->record.boot = record->boot;
    peer->rest_until_ms = LONG_AGO_MS;
    if (!in_view(peer)) {
        return;
    }
    m->digest += member_checksum(member) - before;
    if (stalled) {
        timeline_add(m, member, CHANGE_STALLED, NULL);
        probe_restart(peer);
    }
    if (leaving) {
        timeline_add(m, member, CHANGE_LEAVING, NULL);
    }
    if (stalled || leaving) {
        news_spread(m, peer, false);
    }
}

static void mark_left(struct membership *m, struct gossip_peer *peer) {
    if (in_view(peer)) {
        table_drop(m, peer, MEMBER_LEFT, NULL);
    } else if (peer->record.state != MEMBER_LEFT) {
        probe_stop(m, peer);
        peer->record.state = MEMBER_LEFT;
        peer->waiting = false;
    }
}

// Whether a node that is not in the table yet should be.
static bool worth_adding(struct membership *m, const struct gossip_record *record) {
    if (strcmp(record->member.name, m->self.member.name) == 0) {
        // A run that was known before this one joined is the older, whatever the clocks say.
        if (!m->joined && record->boot >= m->self.boot && record->boot < UINT64_MAX) {
            m->self.boot = record->boot + 1;
            m->self.incarnation++;
        }
        if (table_keys(&record->member).address_hash == m->self_keys.address_hash) {
            return false;
        }
    }
    return record->state < MEMBER_DEAD ||
           (m->lost_count < MAX_LOST && !table_displaces(m, &record->member));
}

// The record that came first may have been passed on by the first release, which drops these.
static void take_settings(struct member *member, const struct member *heard) {
    if (!member->copies) {
        member->copies = heard->copies;
        member->quorum = heard->quorum;
    }
    if (heard->redis_cluster_port && !member->redis_cluster_port) {
        member->redis_cluster_port = heard->redis_cluster_port;
        memcpy(member->host_name, heard->host_name, sizeof member->host_name);
    }
}

struct gossip_peer *news_merge(struct membership *m, const struct gossip_record *record) {
    struct gossip_peer *peer = table_find(m, record->member.id);
    if (!peer) {
        return worth_adding(m, record) ? table_add(m, record) : NULL;
    }
    take_settings(&peer->record.member, &record->member);
    if (record->state == MEMBER_LEFT) {
        mark_left(m, peer);
    } else if (record->incarnation > peer->record.incarnation) {
        update(m, peer, record);
    }
    return peer;
}

// The first release passes records on without `aside`, so the one that came first may have lacked
// it.
struct gossip_peer *news_merge_first_hand(struct membership *m,
                                          const struct gossip_record *record) {
    struct gossip_peer *peer = news_merge(m, record);
    if (peer && record->incarnation == peer->record.incarnation) {
        take_aside(m, peer, record->member.aside);
    }
    if (peer && peer->record.member.aside && !peer->was_member &&
        peer->record.state == MEMBER_DEAD) {
        table_set_aside(m, peer);
    }
    return peer;
}

static void refute(struct membership *m, const struct gossip_record *record, bool from_table) {
    if (record->state != MEMBER_ALIVE && record->incarnation == m->self.incarnation &&
        !m->self.member.aside) {
        m->self.incarnation++;
        if (!from_table) {
            health_worsen(m);
        }
    }
}

void news_hear(struct membership *m, const struct gossip_record *record, bool from_table) {
    if (record->member.id == m->self.member.id) {
        refute(m, record, from_table);
        return;
    }
    struct gossip_peer *peer = news_merge(m, record);
    if (!peer) {
        return;
    }
    if (!in_view(peer)) {
        if (record->state == MEMBER_ALIVE || (from_table && record->state == MEMBER_SUSPECT)) {
            probe_candidate(m, peer);
        }
    } else if (record->state != MEMBER_ALIVE) {
        // Even refuted news is worth a ping, since the member may have failed again since.
        probe_start(m, peer, false);
        if (!from_table && record->incarnation >= peer->record.incarnation) {
            probe_suspected_elsewhere(m, peer, record->state == MEMBER_DEAD);
        }
    }
}
