// Takes messages in: checks whom they are from and for, and acts on each type.
#include "server/cluster/membership/aside.h"
#include "server/cluster/membership/diagnosis.h"
#include "server/cluster/membership/join.h"
#include "server/cluster/membership/news.h"
#include "server/cluster/membership/probe.h"
#include "server/cluster/membership/settings.h"
#include "server/cluster/membership/table.h"
#include "server/cluster/membership/timeline.h"

#include <stdio.h>

enum {
    MAX_REQUEST_BYTES = 64 * 1024,
    OBJECTION_BYTES = 400,
};

struct incoming {
    const Ringcache__Gossip__Message *wire;
    struct gossip_record sender;
    struct buf *reply;                      // for the request of an exchange
    const struct gossip_exchange *exchange; // for the answer of one
};

static struct draft answer_to(const struct incoming *in, Ringcache__Gossip__Type type) {
    return (struct draft){.type = type,
                          .to = &in->sender.member,
                          .stamp = in->wire->stamp,
                          .subject_id = in->wire->to_id,
                          .origin_id = in->wire->origin_id,
                          .padded = in->reply && in->wire->padding.len};
}

static bool is_question(const struct incoming *in) {
    return !in->exchange &&
           (in->wire->type == GOSSIP(PING) || (in->wire->type == GOSSIP(SYNC) && in->reply));
}

// Says why the message is not for this node, in words that suit the logs at both ends.
static bool find_objection(const struct membership *m, const struct incoming *in,
                           char text[OBJECTION_BYTES]) {
    const Ringcache__Gossip__Message *wire = in->wire;
    const char *them = in->sender.member.name;
    const char *us = m->self.member.name;
    text[0] = '\0';
    if (wire->version != GOSSIP_VERSION) {
        (void)snprintf(text, OBJECTION_BYTES, "%s speaks gossip version %u, and %s version %d",
                       them, wire->version, us, GOSSIP_VERSION);
    } else if (strcmp(wire->cluster, m->cluster) != 0) {
        (void)snprintf(text, OBJECTION_BYTES, "%.100s has --cluster %.64s, but %.100s has %s", them,
                       wire->cluster, us, m->cluster);
    } else if (wire->to_id && wire->to_name != m->self_keys.name_hash) {
        (void)snprintf(text, OBJECTION_BYTES,
                       "%s is looking for another node at an address that %s has now", them, us);
    } else if (m->has_collections && !wire->health && !table_member(m, in->sender.member.id)) {
        (void)snprintf(text, OBJECTION_BYTES,
                       "%.100s runs release 0.1, which cannot keep the hashes, sets or lists that "
                       "the cluster of %.100s has stored: upgrade it",
                       them, us);
    }
    return text[0] != '\0' || settings_object(m, wire, text, OBJECTION_BYTES);
}

static void refuse(struct membership *m, const struct incoming *in, const char *objection) {
    m->stats.refused_messages++;
    timeline_log_problem(m, LOG_LEVEL_WARN, "refused the node at %s: %s",
                         MEMBER_ADDRESS(&in->sender.member), objection);
    if (is_question(in)) {
        struct draft refusal = answer_to(in, GOSSIP(REFUSAL));
        refusal.refusal = objection;
        message_answer(m, &refusal, in->reply);
    }
}

// The member that this node asked for is not the one that answered at its address.
static void note_absent(struct membership *m, const Ringcache__Gossip__Message *wire) {
    struct gossip_peer *asked = table_member(m, wire->subject_id);
    if (asked && !wire->origin_id && wire->stamp <= m->now_ms &&
        wire->stamp >= m->now_ms - MEMBERSHIP_EXCHANGE_TIMEOUT_MS) {
        probe_refused(m, asked, wire->stamp);
    }
}

static void on_refusal(struct membership *m, const struct incoming *in) {
    if (in->wire->to_id == m->self.member.id) {
        timeline_log_problem(m, LOG_LEVEL_WARN, "refused by the node at %s: %.400s",
                             MEMBER_ADDRESS(&in->sender.member), in->wire->refusal);
        note_absent(m, in->wire);
    }
}

static void answer_question(struct membership *m, const struct incoming *in) {
    struct draft ack = answer_to(in, GOSSIP(ACK));
    bool current = !in->wire->to_id || in->wire->to_id == m->self.member.id;
    if (in->wire->type == GOSSIP(SYNC) && current) {
        join_send_table(m, ack, in->reply);
    } else if (in->reply || !current) {
        message_answer(m, &ack, in->reply);
    } else {
        news_send_with(m, ack);
    }
}

// Only a node in the table is pinged, so a relay cannot be aimed at an arbitrary address.
static void on_relay(struct membership *m, const struct incoming *in) {
    const struct gossip_peer *target = table_find(m, in->wire->subject_id);
    if (target) {
        message_send(m, &(struct draft){.type = GOSSIP(PING),
                                        .to = &target->record.member,
                                        .stamp = in->wire->stamp,
                                        .origin_id = in->sender.member.id});
    }
}

static void pass_ack_on(struct membership *m, const struct incoming *in) {
    const struct gossip_peer *origin = table_find(m, in->wire->origin_id);
    if (origin && in->sender.state != MEMBER_LEFT && !in->sender.member.aside) {
        message_send(m, &(struct draft){.type = GOSSIP(RELAYED_ACK),
                                        .to = &origin->record.member,
                                        .stamp = in->wire->stamp,
                                        .subject_id = in->sender.member.id});
    }
}

static void on_relayed_ack(struct membership *m, const struct incoming *in) {
    struct gossip_peer *peer = table_find(m, in->wire->subject_id);
    if (peer && peer->probe.running && probe_answered(m, peer, in->wire->stamp, ANSWER_RELAYED)) {
        m->good_helper_id = in->sender.member.id;
    }
}

// Returns whether the message completes a round trip.
static bool on_answer(struct membership *m, const struct incoming *in, struct gossip_peer *peer) {
    const Ringcache__Gossip__Message *wire = in->wire;
    if (wire->origin_id) {
        pass_ack_on(m, in);
        return false;
    }
    bool fresh = probe_answered(m, peer, wire->stamp, in->exchange ? ANSWER_TCP : ANSWER_UDP);
    // A peer of the first release answers a padded ping without padding, and with no Health.
    if (wire->stamp <= m->now_ms && wire->stamp >= m->now_ms - MEMBERSHIP_EXCHANGE_TIMEOUT_MS) {
        aside_hear_answer(m, wire->stamp, in->exchange && (wire->padding.len || !wire->health));
    }
    if (wire->subject_id && wire->subject_id != in->sender.member.id) {
        note_absent(m, wire);
        if (fresh) {
            // It learns nothing from a ping that was meant for its last run.
            probe_ping(m, peer, in->exchange != NULL);
        }
    }
    return fresh;
}

static void hear_news(struct membership *m, const Ringcache__Gossip__Message *wire) {
    bool table = wire->type == GOSSIP(TABLE);
    for (size_t i = 0; i < wire->n_news; i++) {
        struct gossip_record record;
        if (message_read_record(wire->news[i], m->now_ms, &record)) {
            news_hear(m, &record, table);
        }
    }
    if (table && wire->joined) {
        join_synced(m);
    }
}

// The message is from another node of this cluster, and for this run of this node.
static void act(struct membership *m, const struct incoming *in, bool mute) {
    const Ringcache__Gossip__Message *wire = in->wire;
    struct gossip_peer *peer = news_merge_first_hand(m, &in->sender);
    if (!peer) {
        return;
    }
    peer->spoke_ms = m->now_ms;
    peer->is_first_release = !wire->health;
    if (wire->health) {
        peer->record.member.is_idle = wire->health->is_idle;
        m->has_collections |= wire->health->has_collections;
        diagnosis_hear(m, peer, wire->health);
        aside_hear_failures(m, wire->health);
    }
    bool table = wire->type == GOSSIP(TABLE) && in->exchange;
    bool round_trip = (wire->type == GOSSIP(ACK) || table) && on_answer(m, in, peer);
    if (!round_trip && !peer->waiting) {
        probe_candidate(m, peer);
    }
    if (in_view(peer) || (table && round_trip)) {
        hear_news(m, wire);
    }
    if (wire->type == GOSSIP(RELAY) && !mute) {
        on_relay(m, in);
    } else if (wire->type == GOSSIP(RELAYED_ACK) && in_view(peer)) {
        on_relayed_ack(m, in);
    } else if (wire->type == GOSSIP(PING) || wire->type == GOSSIP(ACK)) {
        // A node that is set aside is in its own view alone, so their digests always differ.
        join_compare(m, peer, wire->joined, m->self.member.aside ? m->digest : wire->digest);
    }
}

static void dispatch(struct membership *m, const struct incoming *in) {
    const Ringcache__Gossip__Message *wire = in->wire;
    const struct member *self = &m->self.member;
    char objection[OBJECTION_BYTES];
    m->stats.seed_answered |=
        in->exchange && !in->exchange->member_id && in->sender.member.id != self->id;
    if (wire->type == GOSSIP(REFUSAL)) {
        on_refusal(m, in);
        return;
    }
    if (find_objection(m, in, objection)) {
        refuse(m, in, objection);
        return;
    }
    if (in->exchange && !in->exchange->member_id) {
        join_seed_answered(m, &in->exchange->to, in->sender.member.id);
    }
    bool mute = m->superseded && strcmp(in->sender.member.name, self->name) != 0;
    bool for_us = wire->to_id == self->id || (!wire->to_id && in->reply);
    if (for_us && in->sender.member.id != self->id && m->self.state != MEMBER_LEFT) {
        act(m, in, mute);
    }
    // The first release knows nothing of being set aside, but does drop a node that is silent.
    mute |= self->aside && !wire->health;
    if (is_question(in) && !mute) {
        answer_question(m, in);
    }
}

static void take(struct membership *m, struct bytes input, struct incoming in) {
    m->stats.received_messages++;
    m->stats.received_bytes += input.size;
    Ringcache__Gossip__Message *wire =
        in.exchange || input.size <= MAX_REQUEST_BYTES ? message_unpack(input) : NULL;
    if (!wire || !message_read_record(wire->sender, m->now_ms, &in.sender)) {
        m->stats.refused_messages++;
        timeline_log_problem(m, LOG_LEVEL_WARN,
                             "ignored a malformed gossip message on the peer port");
    } else if (wire->type >= GOSSIP(PING) && wire->type <= GOSSIP(REFUSAL)) {
        in.wire = wire;
        dispatch(m, &in);
    }
    if (wire) {
        message_free(wire);
    }
}

void membership_receive(struct membership *m, int64_t now_ms, struct bytes datagram) {
    membership_advance(m, now_ms);
    take(m, datagram, (struct incoming){0});
}

void membership_serve(struct membership *m, int64_t now_ms, struct bytes request,
                      struct buf *reply) {
    membership_advance(m, now_ms);
    take(m, request, (struct incoming){.reply = reply});
}

void membership_exchanged(struct membership *m, int64_t now_ms,
                          const struct gossip_exchange *exchange, enum exchange_result result,
                          struct bytes reply) {
    membership_advance(m, now_ms);
    struct gossip_peer *peer = table_member(m, exchange->member_id);
    if (result == EXCHANGE_ANSWERED && reply.size) {
        take(m, reply, (struct incoming){.exchange = exchange});
    } else if (result == EXCHANGE_REFUSED && peer) {
        probe_refused(m, peer, exchange->started_ms);
    } else if (result == EXCHANGE_BROKEN && peer) {
        probe_broken(m, peer);
    }
}
