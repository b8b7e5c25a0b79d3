// Runs probes, in attempts: a ping, then pings through helpers too, and now and then over TCP.
// Silence is counted in attempts that were really sent, so a stall adds nothing to it.
#include "server/cluster/membership/probe.h"

#include "common/util.h"
#include "server/cluster/membership/admit.h"
#include "server/cluster/membership/news.h"
#include "server/cluster/membership/table.h"
#include "server/cluster/membership/timeline.h"

enum {
    ATTEMPT_MS = MEMBERSHIP_TICK_MS,
    SUSPECT_ATTEMPTS = 3,
    DEAD_ATTEMPTS = MEMBERSHIP_SILENCE_MS / ATTEMPT_MS,
    LAST_ATTEMPTS = 3, // these must follow any stall
    ANNOUNCEMENTS = 3,
    TCP_EVERY_ATTEMPTS = 4,
    CANDIDATE_ATTEMPTS = 4,
    CANDIDATE_REST_MS = 300,

    HELPERS = 3,
    HELPER_SEARCH_STEPS = 32,
    CROWD_PROBES = 32, // with more probes than this, each takes one helper an attempt

    REFUSAL_GRACE_MS = 25, // for a helper to show that a firewall refused, not the host
    DIAL_GAP_MS = 20,
    REDIALS = 2,
    PORT_TEST_GAP_MS = 1000,
    UDP_MISSES_TO_LOG = 3,

    RANDOM_EVERY_PERIODS = 3,
    PROBE_ALL_GAP_MS = 500,
};

static void set_due(struct membership *m, struct gossip_peer *peer, int64_t due_ms) {
    peer->probe.due_ms = due_ms;
    m->probes_due_ms = MIN_OF(m->probes_due_ms, due_ms);
}

static void begin(struct membership *m, struct gossip_peer *peer) {
    peer->probe = (struct probe){.running = true,
                                 .helper_cursor = (size_t)rng_below(&m->rng, m->entry_count),
                                 .dialled_ms = LONG_AGO_MS};
    TAILQ_INSERT_TAIL(&m->probes, peer, probe_link);
    m->probe_count++;
    set_due(m, peer, m->now_ms);
}

void probe_start(struct membership *m, struct gossip_peer *peer, bool announce) {
    if (!peer->probe.running) {
        begin(m, peer);
        peer->asked_ms = m->now_ms;
    }
    peer->probe.announce |= announce && !peer->probe.suspected_elsewhere;
}

void probe_candidate(struct membership *m, struct gossip_peer *peer) {
    if (peer->record.state == MEMBER_DEAD && !peer->record.member.aside && !peer->probe.running &&
        m->now_ms >= peer->rest_until_ms) {
        begin(m, peer);
    }
}

void probe_stop(struct membership *m, struct gossip_peer *peer) {
    if (peer->probe.running) {
        TAILQ_REMOVE(&m->probes, peer, probe_link);
        m->probe_count--;
    }
    peer->probe = (struct probe){0};
}

void probe_restart(struct gossip_peer *peer) {
    peer->probe.attempts = 0;
}

bool probe_overdue(const struct gossip_peer *peer) {
    return peer->probe.attempts > 1;
}

void probe_ping(struct membership *m, struct gossip_peer *peer, bool over_tcp) {
    struct draft ping = {.type = GOSSIP(PING), .to = &peer->record.member, .stamp = m->now_ms};
    if (over_tcp) {
        message_dial(m, &ping, NULL);
    } else {
        news_send_with(m, ping);
    }
}

void probe_port(struct membership *m, struct gossip_peer *peer) {
    if (m->now_ms - peer->probe.dialled_ms >= DIAL_GAP_MS) {
        peer->probe.dialled_ms = m->now_ms;
        peer->probe.redials = REDIALS;
        probe_ping(m, peer, true);
    }
}

// A dying process may close its links first, accept one more connection, and only then its port.
void probe_broken(struct membership *m, struct gossip_peer *peer) {
    if (peer->probe.redials) {
        peer->probe.redials--;
        probe_ping(m, peer, true);
    }
}

void probe_suspected_elsewhere(struct membership *m, struct gossip_peer *peer, bool dropped) {
    struct probe *probe = &peer->probe;
    m->probe_all_wanted |= !probe->suspected_elsewhere && !dropped;
    probe->suspected_elsewhere = true;
    if (dropped || peer->record.state == MEMBER_ALIVE) {
        probe->announce = false;
    }
    if (dropped && !probe->dropped_elsewhere) {
        probe->dropped_elsewhere = true;
        probe_port(m, peer);
    }
}

// Walks the table, so that every member gets its turn. Prefers those that are answering.
static struct gossip_peer *next_helper(struct membership *m, struct gossip_peer *target) {
    for (size_t step = 0; step < 2 * m->entry_count; step++) {
        struct gossip_peer *peer = m->entries[target->probe.helper_cursor++ % m->entry_count].peer;
        bool choosy = step < MIN_OF(m->entry_count, (size_t)HELPER_SEARCH_STEPS);
        if (peer != target && in_view(peer) && !(choosy && probe_overdue(peer))) {
            return peer;
        }
    }
    return NULL;
}

static void ask_helper(struct membership *m, const struct gossip_peer *helper,
                       const struct gossip_peer *target) {
    message_send(m, &(struct draft){.type = GOSSIP(RELAY),
                                    .to = &helper->record.member,
                                    .stamp = m->now_ms,
                                    .subject_id = target->record.member.id});
}

static void ask_helpers(struct membership *m, struct gossip_peer *target) {
    const struct gossip_peer *proven = table_member(m, m->good_helper_id);
    if (proven && proven != target) {
        ask_helper(m, proven, target);
    }
    unsigned others = m->member_count - 1 - in_view(target);
    unsigned wanted = m->probe_count > CROWD_PROBES ? 1 : HELPERS;
    for (unsigned i = 0; i < MIN_OF(wanted, others); i++) {
        const struct gossip_peer *helper = next_helper(m, target);
        if (helper && helper != proven) {
            ask_helper(m, helper, target);
        }
    }
}

void probe_refused(struct membership *m, struct gossip_peer *peer, int64_t stamp) {
    if (stamp < peer->record.since_ms && peer->record.state == MEMBER_ALIVE) {
        return;
    }
    probe_start(m, peer, true);
    // A firewall can refuse too. A quorum must outlast that, and a port that has lied before is
    // believed only if another member agrees.
    if (m->quorum || peer->probe.refused || (peer->was_refused && !peer->probe.dropped_elsewhere)) {
        return;
    }
    peer->probe.refused = peer->was_refused = true;
    peer->asked_ms = m->now_ms;
    set_due(m, peer, m->now_ms + REFUSAL_GRACE_MS);
    probe_ping(m, peer, false);
    ask_helpers(m, peer);
}

// Learns from an answer which ways to the peer are open.
static void note_path(struct membership *m, struct gossip_peer *peer, enum answer_path path) {
    const struct member *member = &peer->record.member;
    if (path == ANSWER_UDP) {
        peer->udp_misses = 0;
        if (peer->was_refused && m->now_ms - peer->port_tested_ms >= PORT_TEST_GAP_MS) {
            peer->port_tested_ms = m->now_ms;
            probe_ping(m, peer, true);
        }
    } else if (path == ANSWER_TCP) {
        peer->was_refused = false;
        peer->tcp_answered_ms = m->now_ms;
        if (probe_overdue(peer) && ++peer->udp_misses >= UDP_MISSES_TO_LOG) {
            timeline_log_problem(
                m, LOG_LEVEL_WARN,
                "%s at %s answers over TCP but not over UDP, so probes fall back to "
                "TCP: allow UDP on the peer port, in both directions",
                member->name, MEMBER_ADDRESS(member));
        }
    }
}

bool probe_answered(struct membership *m, struct gossip_peer *peer, int64_t stamp,
                    enum answer_path path) {
    if (stamp < peer->asked_ms || stamp > m->now_ms ||
        stamp < m->now_ms - MEMBERSHIP_EXCHANGE_TIMEOUT_MS || peer->record.state == MEMBER_LEFT) {
        return false;
    }
    note_path(m, peer, path);
    probe_stop(m, peer);
    if (peer->record.state == MEMBER_DEAD && !peer->record.member.aside) {
        admit_answerer(m, peer, stamp);
    } else if (peer->record.state == MEMBER_SUSPECT) {
        peer->record.state = MEMBER_ALIVE;
        peer->record.since_ms = m->now_ms;
        timeline_add(m, &peer->record.member, CHANGE_CLEARED, NULL);
    }
    return true;
}

static void suspect(struct membership *m, struct gossip_peer *peer) {
    peer->record.state = MEMBER_SUSPECT;
    peer->record.since_ms = m->now_ms;
    m->stats.suspicions++;
    m->probe_all_wanted |= !peer->probe.suspected_elsewhere;
    timeline_add(m, &peer->record.member, CHANGE_SUSPECTED, NULL);
    news_spread(m, peer, false);
}

// Returns false if the probe is over.
static bool judge_member(struct membership *m, struct gossip_peer *peer) {
    struct probe *probe = &peer->probe;
    if (probe->refused || probe->attempts >= DEAD_ATTEMPTS + m->stats.health) {
        bool is_silent = !probe->refused;
        table_drop(m, peer, MEMBER_DEAD, is_silent ? "it is silent" : "its process is gone");
        m->silent_losses += is_silent;
        peer->fell_silent = is_silent;
        return false;
    }
    unsigned suspect_attempts = SUSPECT_ATTEMPTS + m->stats.health / 2;
    if (probe->attempts >= suspect_attempts) {
        if (peer->record.state == MEMBER_ALIVE) {
            suspect(m, peer);
        }
        // Each member must wait out the silence for itself, so all should start now.
        if (probe->announce && probe->attempts < suspect_attempts + ANNOUNCEMENTS) {
            news_spread(m, peer, true);
        }
    }
    return true;
}

static bool judge_candidate(struct membership *m, struct gossip_peer *peer) {
    if (peer->probe.attempts < CANDIDATE_ATTEMPTS) {
        return true;
    }
    probe_stop(m, peer);
    peer->waiting = false;
    peer->rest_until_ms = m->now_ms + CANDIDATE_REST_MS;
    peer->obsolete = table_displaces(m, &peer->record.member);
    return false;
}

static void run_attempt(struct membership *m, struct gossip_peer *peer) {
    if (m->superseded && !admit_is_rival(m, peer)) {
        probe_stop(m, peer);
        return;
    }
    if (!(in_view(peer) ? judge_member(m, peer) : judge_candidate(m, peer))) {
        return;
    }
    unsigned attempt = peer->probe.attempts++;
    peer->probe.due_ms = m->now_ms + ATTEMPT_MS;
    probe_ping(m, peer, false);
    if (attempt > 0) {
        ask_helpers(m, peer);
    }
    if (attempt % TCP_EVERY_ATTEMPTS == (peer->udp_misses ? 1 : 2)) {
        probe_ping(m, peer, true);
    }
}

void probe_discount_stall(struct membership *m) {
    struct gossip_peer *peer;
    TAILQ_FOREACH(peer, &m->probes, probe_link) {
        unsigned attempts = peer->probe.attempts;
        peer->probe.attempts =
            MIN_OF(attempts - (attempts > 0), (unsigned)DEAD_ATTEMPTS - LAST_ATTEMPTS);
    }
}

static void probe_first_idle(struct membership *m, size_t from) {
    for (size_t i = 0; i < m->entry_count; i++) {
        struct gossip_peer *peer = m->entries[(from + i) % m->entry_count].peer;
        if (in_view(peer) && !peer->probe.running) {
            probe_start(m, peer, true);
            return;
        }
    }
}

// Probing the successor by id bounds the time to notice a failure. SWIM's random choice finds the
// rest: pairs that cannot talk, and views that differ.
void probe_period(struct membership *m) {
    probe_first_idle(m, table_index(m, m->self.member.id));
    if (m->periods % RANDOM_EVERY_PERIODS == 0 && m->member_count > 2) {
        probe_first_idle(m, (size_t)rng_below(&m->rng, m->entry_count));
    }
}

// Two suspects at once may be the edge of a partition, whose other members nobody here would get
// to in time. So probe everyone.
static void probe_all_if_partitioned(struct membership *m) {
    unsigned suspects = 0;
    const struct gossip_peer *peer;
    TAILQ_FOREACH(peer, &m->probes, probe_link) {
        suspects += peer->probe.suspected_elsewhere || peer->record.state == MEMBER_SUSPECT;
    }
    m->probe_all_wanted = false;
    if (suspects < 2) {
        return;
    }
    m->probe_all_after_ms = m->now_ms + PROBE_ALL_GAP_MS;
    for (size_t i = 0; i < m->entry_count; i++) {
        if (in_view(m->entries[i].peer)) {
            probe_start(m, m->entries[i].peer, false);
        }
    }
}

int64_t probe_run(struct membership *m) {
    if (m->now_ms >= m->probes_due_ms) {
        m->probes_due_ms = INT64_MAX;
        for (struct gossip_peer *next = TAILQ_FIRST(&m->probes); next;) {
            struct gossip_peer *peer = next;
            next = TAILQ_NEXT(peer, probe_link); // an attempt ends no probe but its own
            if (m->now_ms >= peer->probe.due_ms) {
                run_attempt(m, peer);
            }
            if (peer->probe.running) {
                set_due(m, peer, peer->probe.due_ms);
            }
        }
    }
    if (m->probe_all_wanted && m->now_ms >= m->probe_all_after_ms) {
        probe_all_if_partitioned(m);
    }
    return m->probe_all_wanted ? MIN_OF(m->probes_due_ms, m->probe_all_after_ms) : m->probes_due_ms;
}
