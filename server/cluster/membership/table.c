// Keeps the table of peers, sorted by id.
#include "server/cluster/membership/table.h"

#include "common/util.h"
#include "server/cluster/membership/failures.h"
#include "server/cluster/membership/news.h"
#include "server/cluster/membership/probe.h"
#include "server/cluster/membership/timeline.h"

#include <assert.h>
#include <stdlib.h>
#include <xxhash.h>

enum {
    // A node that left may be restarting with no seeds of its own, so it is sought for a while too.
    LEFT_KEPT_MS = 10 * 60 * 1000,
    MISSED_MS = 60 * 60 * 1000, // then a silent one is taken to be gone for good
};

uint64_t table_name_hash(const char *name) {
    return XXH3_64bits(name, strlen(name));
}

static uint64_t address_hash(const char *host, uint16_t port) {
    return table_name_hash(host) + port;
}

struct peer_entry table_keys(const struct member *member) {
    return (struct peer_entry){member->id, table_name_hash(member->name),
                               address_hash(member->host, member->peer_port), NULL};
}

static bool overlap(const struct peer_entry *a, const struct peer_entry *b) {
    return a->name_hash == b->name_hash || a->address_hash == b->address_hash;
}

size_t table_index(const struct membership *m, uint64_t id) {
    size_t first = 0;
    for (size_t span = m->entry_count; span;) {
        size_t half = span / 2;
        bool below = m->entries[first + half].id < id;
        first += below ? half + 1 : 0;
        span = below ? span - half - 1 : half;
    }
    return first;
}

struct gossip_peer *table_find(const struct membership *m, uint64_t id) {
    size_t at = table_index(m, id);
    return at < m->entry_count && m->entries[at].id == id ? m->entries[at].peer : NULL;
}

struct gossip_peer *table_member(const struct membership *m, uint64_t id) {
    struct gossip_peer *peer = table_find(m, id);
    return peer && in_view(peer) ? peer : NULL;
}

// The first member that has either of the keys.
static struct gossip_peer *member_with(const struct membership *m, struct peer_entry keys) {
    for (size_t i = 0; i < m->entry_count; i++) {
        if (overlap(&m->entries[i], &keys) && in_view(m->entries[i].peer)) {
            return m->entries[i].peer;
        }
    }
    return NULL;
}

struct gossip_peer *table_member_named(const struct membership *m, const char *name) {
    return member_with(m, (struct peer_entry){.name_hash = table_name_hash(name)});
}

uint64_t table_id_at(const struct membership *m, const struct gossip_address *address) {
    struct peer_entry keys = {.address_hash = address_hash(address->host, address->port)};
    if (overlap(&m->self_keys, &keys)) {
        return m->self_keys.id;
    }
    const struct gossip_peer *peer = member_with(m, keys);
    return peer ? peer->record.member.id : 0;
}

bool table_displaces(const struct membership *m, const struct member *member) {
    struct peer_entry keys = table_keys(member);
    return overlap(&m->self_keys, &keys) || member_with(m, keys);
}

struct gossip_peer *table_add(struct membership *m, const struct gossip_record *record) {
    if (m->entry_count == MAX_PEERS) {
        return NULL;
    }
    if (m->entry_count == m->entry_capacity) {
        m->entry_capacity = m->entry_capacity * 2 + 8;
        m->entries = must_realloc(m->entries, m->entry_capacity * sizeof *m->entries);
    }
    struct gossip_peer *peer = must_calloc(1, sizeof *peer);
    peer->record = *record;
    if (in_view(peer)) {
        peer->record.state = MEMBER_DEAD;
        peer->record.since_ms = m->now_ms;
    } else {
        m->lost_count++;
    }
    peer->asked_ms = peer->retry_ms = peer->rest_until_ms = peer->port_tested_ms = LONG_AGO_MS;

    size_t at = table_index(m, record->member.id);
    memmove(&m->entries[at + 1], &m->entries[at], (m->entry_count++ - at) * sizeof *m->entries);
    m->entries[at] = table_keys(&record->member);
    m->entries[at].peer = peer;
    return peer;
}

// The lost that had its name or address need not be sought or shown any more.
static void supersede_lost(struct membership *m, struct gossip_peer *peer) {
    struct peer_entry keys = table_keys(&peer->record.member);
    for (size_t i = 0; i < m->entry_count; i++) {
        if (overlap(&m->entries[i], &keys) && !in_view(m->entries[i].peer)) {
            m->entries[i].peer->obsolete = true;
        }
    }
    peer->obsolete = false;
}

void table_admit(struct membership *m, struct gossip_peer *peer) {
    const struct member *member = &peer->record.member;
    assert(!member->aside);
    supersede_lost(m, peer);
    peer->record.state = MEMBER_ALIVE;
    peer->record.since_ms = peer->admitted_ms = m->now_ms;
    peer->health = (struct peer_health){0};
    peer->waiting = false;
    m->member_count++;
    m->digest += member_checksum(member);
    news_withdraw(m, peer);
    timeline_add(m, member, peer->was_member ? CHANGE_RETURNED : CHANGE_JOINED, NULL);
    peer->was_member = true;
}

void table_drop(struct membership *m, struct gossip_peer *peer, enum member_state state,
                const char *why) {
    const struct member *member = &peer->record.member;
    news_spread(m, peer, peer->probe.running && peer->probe.announce);
    probe_stop(m, peer);
    // Its port may close before the news that it has left arrives.
    failures_note(m, peer, state == MEMBER_LEFT || (member->leaving && !member->aside));
    peer->record.member.is_idle = false;
    peer->record.state = state;
    peer->record.since_ms = peer->asked_ms = m->now_ms;
    peer->retries = 0;
    peer->fell_silent = false;
    peer->obsolete = table_displaces(m, member);
    m->member_count--;
    m->digest -= member_checksum(member);
    if (!member->aside) {
        m->stats.deaths += state == MEMBER_DEAD;
        timeline_add(m, member, state == MEMBER_DEAD ? CHANGE_DIED : CHANGE_LEFT, why);
    }

    uint64_t name_hash = table_name_hash(member->name);
    for (size_t i = 0; i < m->entry_count; i++) {
        if (m->entries[i].name_hash == name_hash && m->entries[i].peer->waiting) {
            probe_candidate(m, m->entries[i].peer);
        }
    }
}

void table_set_aside(struct membership *m, struct gossip_peer *peer) {
    const struct member *member = &peer->record.member;
    if (in_view(peer)) {
        table_drop(m, peer, MEMBER_DEAD, NULL);
    }
    probe_stop(m, peer);
    supersede_lost(m, peer);
    peer->record.since_ms = peer->spoke_ms = m->now_ms;
    peer->was_member = true;
    timeline_add(m, member, CHANGE_SET_ASIDE, aside_reason_text(member->aside));
}

static bool is_lost(const struct gossip_peer *peer) {
    return !in_view(peer) && !peer->probe.running && !peer->waiting;
}

unsigned table_count_missing(const struct membership *m) {
    unsigned count = 0;
    for (size_t i = 0; i < m->entry_count; i++) {
        const struct gossip_peer *peer = m->entries[i].peer;
        count += peer->fell_silent && peer->record.state == MEMBER_DEAD && !peer->obsolete &&
                 !peer->record.member.aside && m->now_ms - peer->record.since_ms < MISSED_MS;
    }
    return count;
}

static int newest_first(const void *a, const void *b) {
    int64_t x = *(const int64_t *)a;
    int64_t y = *(const int64_t *)b;
    return (x < y) - (x > y);
}

// Marks all but the MAX_LOST most recently lost.
static void mark_oldest(struct membership *m) {
    int64_t *times = must_calloc(m->entry_count, sizeof *times);
    size_t count = 0;
    for (size_t i = 0; i < m->entry_count; i++) {
        if (is_lost(m->entries[i].peer)) {
            times[count++] = m->entries[i].peer->record.since_ms;
        }
    }
    qsort(times, count, sizeof *times, newest_first);
    for (size_t i = 0; i < m->entry_count && count > MAX_LOST; i++) {
        struct gossip_peer *peer = m->entries[i].peer;
        if (is_lost(peer) && peer->record.since_ms <= times[MAX_LOST]) {
            peer->obsolete = true;
            count--;
        }
    }
    free(times);
}

void table_prune(struct membership *m) {
    if (m->lost_count > MAX_LOST) {
        mark_oldest(m);
    }
    size_t kept = 0;
    m->lost_count = 0;
    for (size_t i = 0; i < m->entry_count; i++) {
        struct gossip_peer *peer = m->entries[i].peer;
        bool expired =
            peer->record.state == MEMBER_LEFT && m->now_ms - peer->record.since_ms > LEFT_KEPT_MS;
        if (is_lost(peer) && (peer->obsolete || expired) && !peer->urgent) {
            news_withdraw(m, peer);
            free(peer);
        } else {
            m->lost_count += is_lost(peer);
            m->entries[kept++] = m->entries[i];
        }
    }
    m->entry_count = kept;
}

void table_free(struct membership *m) {
    for (size_t i = 0; i < m->entry_count; i++) {
        free(m->entries[i].peer);
    }
    free(m->entries);
}
