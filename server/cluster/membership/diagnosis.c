// Collects waits, exchanges them with the peers concerned, and compares.
#include "server/cluster/membership/diagnosis.h"

#include "common/util.h"
#include "server/cluster/membership/aside.h"
#include "server/cluster/membership/probe.h"
#include "server/cluster/membership/table.h"

enum {
    FRESH_MS = 300,   // a wait that has not been told of again by then is over
    CHECK_MS = 2000,  // after a sign of trouble, the workers check their channels for this long
    BLOCKED_MS = 500, // a wait this long blocks a peer
    TCP_PING_GAP_MS = 400,
    REDIAL_MS = 1200, // for links that went through a member to be replaced, once it is dropped

    // A verdict on a stuck channel needs both control threads to have been talking all along. A
    // node that has just woken from a pause would otherwise find its peers at fault.
    STEADY_MS = 1000,
    STEADY_GAP_MS = 400,
    // What adds to a node's blame. Each outweighs any number of the one before, so that newcomers,
    // which hold nothing, cannot outvote the members that serve.
    IDLE_PEER_BLAME = 1,
    SERVING_PEER_BLAME = VIEW_MAX_MEMBERS * IDLE_PEER_BLAME,
    STOPPED_WORKER_BLAME = VIEW_MAX_MEMBERS * SERVING_PEER_BLAME,
    // How much longer a tie may last. With a third member, a tunnel may yet get through.
    TIE_MS = 500,
    TIE_WITH_TUNNEL_MS = 2400,

    // Out of LATENESS_STEPS. Load that slows every node cannot put one above the first while the
    // others are below the second.
    SLOW_STEPS = LATENESS_STEPS / 2,
    WELL_STEPS = LATENESS_STEPS / 8,
    // A node whose threads hardly run need not wait so long. No single pause adds up to this.
    CRAWL_STEPS = 17,
    RECENT_STEPS = 28,
    STILL_STEPS = 3, // a verdict may have had to wait, and the node have recovered meanwhile
    STRAIN_MS = VITALS_LATE_MS / 2,
    FADING_PERIODS = 4,
    ASK_WITNESSES_MS = 400,
    WITNESS_FRESH_MS = 1000,
    // After another member's failure, a slow copy is better than none. After its own absence, a
    // node has all its slots to take, and while they come it is busier than its witnesses for a
    // good reason.
    REPAIR_MS = 8000,
    RECEIVING_MS = 1500,
    DROPPED_MS = 2500, // a pause this long is a failure, and repeating it is flapping
};

static int64_t wait_with(const struct membership *m, const struct gossip_peer *peer) {
    return m->now_ms - peer->health.wait_told_ms <= FRESH_MS ? peer->health.waited_ms : 0;
}

// Either end may be the one that waits, on any of their channels. The longest wait counts.
static void note_wait(struct membership *m, struct gossip_peer *peer, int64_t waited_ms) {
    waited_ms -= m->diagnosis.excused_ms;
    if (m->diagnosis.excused_ms && waited_ms < VITALS_LATE_MS) {
        return;
    }
    if (waited_ms >= wait_with(m, peer)) {
        peer->health.waited_ms = waited_ms;
        peer->health.wait_told_ms = m->now_ms;
    }
    // One long wait is a failure and not slowness, so only a second of it counts, as of a pause.
    if (waited_ms < MEMBERSHIP_LEASE_MS) {
        lateness_note(&peer->health.lateness, m->now_ms, 0);
    }
    m->diagnosis.check_until_ms = m->now_ms + CHECK_MS;
}

// The ping tells the peer, and its answer brings the peer's side of it.
static void complain(struct membership *m, struct gossip_peer *peer, int64_t waited_ms) {
    peer->health.complaint_ms = waited_ms;
    probe_ping(m, peer, peer->udp_misses > 0);
    peer->health.complaint_ms = 0;
}

void diagnosis_take_vitals(struct membership *m, const struct vitals *vitals) {
    struct diagnosis *own = &m->diagnosis;
    // While the whole process was paused, its workers were no later than this thread.
    int64_t late_ms = MIN_OF(vitals->worker_late_ms, m->now_ms - own->running_since_ms);
    own->excused_ms = vitals->excused_ms;
    own->worker_late_ms = MAX_OF(late_ms - own->excused_ms, 0);
    if (own->worker_late_ms >= VITALS_LATE_MS) {
        lateness_note(&own->lateness, m->now_ms, MIN_OF(own->worker_late_ms, 2 * VITALS_LATE_MS));
    }
    // With no excuse, or a peer that waits for this node and others like it would blame itself.
    if (late_ms >= STRAIN_MS) {
        lateness_note(&own->strain, m->now_ms, 0);
    }
    if (vitals->slots_received != own->slots_received) {
        own->slots_received = vitals->slots_received;
        own->received_ms = m->now_ms;
    }
    for (size_t i = 0; i < vitals->wait_count && !m->self.member.aside; i++) {
        struct gossip_peer *peer = table_member(m, vitals->waits[i].member_id);
        if (peer) {
            note_wait(m, peer, vitals->waits[i].waited_ms);
            complain(m, peer, vitals->waits[i].waited_ms);
        }
    }
}

// One long pause is a failure and not slowness, so only its last second counts.
void diagnosis_note_gap(struct membership *m, int64_t gap_ms) {
    if (gap_ms >= MEMBERSHIP_TICK_MS + VITALS_LATE_MS) {
        lateness_note(&m->diagnosis.lateness, m->now_ms, MIN_OF(gap_ms, MEMBERSHIP_LEASE_MS));
    }
    if (gap_ms >= MEMBERSHIP_TICK_MS + STRAIN_MS) {
        lateness_note(&m->diagnosis.strain, m->now_ms, 0);
    }
    if (gap_ms >= DROPPED_MS) {
        m->diagnosis.absent_ms = m->now_ms;
    }
    if (gap_ms > STEADY_GAP_MS) {
        m->diagnosis.running_since_ms = m->now_ms;
        m->diagnosis.worker_late_ms = 0;
    }
}

void diagnosis_hear(struct membership *m, struct gossip_peer *peer,
                    const Ringcache__Gossip__Health *health) {
    struct peer_health *known = &peer->health;
    // Until each has the other in its view, their links are refused, and that is nobody's fault.
    if (!health->is_member || !m->joined || m->self.member.aside) {
        return;
    }
    if (m->now_ms - known->heard_ms > STEADY_GAP_MS) {
        known->heard_since_ms = m->now_ms;
    }
    known->heard_ms = m->now_ms;
    known->blame = health->blame;
    known->slowness = health->slowness;
    if (health->waited_ms) {
        note_wait(m, peer, health->waited_ms);
    }
}

void diagnosis_tell(const struct membership *m, const struct gossip_peer *to,
                    Ringcache__Gossip__Health *health) {
    health->is_member = to && in_view(to) && m->joined && !m->self.member.aside;
    health->waited_ms = to ? (uint32_t)MIN_OF(to->health.complaint_ms, INT32_MAX) : 0;
    health->blame = m->diagnosis.blame;
    health->slowness = m->diagnosis.slowness;
}

// A suspect is the probes' business.
bool diagnosis_is_blocked(const struct membership *m, const struct gossip_peer *peer) {
    return peer->record.state == MEMBER_ALIVE && wait_with(m, peer) >= BLOCKED_MS;
}

static bool is_newer(const struct gossip_record *a, const struct gossip_record *b) {
    return a->boot != b->boot ? a->boot > b->boot : a->member.id > b->member.id;
}

static unsigned blame_for(bool is_idle) {
    return is_idle ? IDLE_PEER_BLAME : SERVING_PEER_BLAME;
}

// What this node's blocked channels have in common.
struct blockage {
    unsigned peers, blame;
    bool is_newest;   // this node started after all those peers
    bool tcp_answers; // one of them has lately answered a small ping over TCP
    // Another member is silent, or just was. The channels may have been tunnelled through it.
    bool has_other_cause;
};

static struct blockage survey_blockage(struct membership *m) {
    // A newcomer does not wait out another's going, or several would hold a round up in turn.
    bool is_newcomer = m->aside.cleared_epoch < 0;
    struct blockage found = {.is_newest = true,
                             .has_other_cause =
                                 !is_newcomer && m->now_ms - m->failures.last_ms < REDIAL_MS};
    bool troubled = m->now_ms < m->diagnosis.check_until_ms;
    for (size_t i = 0; troubled && i < m->entry_count; i++) {
        struct gossip_peer *peer = m->entries[i].peer;
        found.has_other_cause |=
            peer->record.state == MEMBER_SUSPECT && m->now_ms - peer->record.since_ms >= BLOCKED_MS;
        if (!diagnosis_is_blocked(m, peer)) {
            continue;
        }
        found.blame += blame_for(peer->record.member.is_idle);
        found.is_newest &= is_newer(&m->self, &peer->record);
        found.tcp_answers |= m->now_ms - peer->tcp_answered_ms < STEADY_MS;
        if (found.peers++ < VIEW_WITNESSES && m->now_ms >= peer->health.tcp_ping_ms) {
            peer->health.tcp_ping_ms = m->now_ms + TCP_PING_GAP_MS;
            probe_ping(m, peer, true);
        }
    }
    return found;
}

static bool has_been_talking(const struct membership *m, const struct gossip_peer *peer) {
    return m->now_ms - peer->health.heard_ms <= FRESH_MS &&
           m->now_ms - peer->record.since_ms >= STEADY_MS && // since it was last a suspect
           m->now_ms - peer->health.heard_since_ms >= STEADY_MS &&
           m->now_ms - m->diagnosis.running_since_ms >= STEADY_MS;
}

// Of the two ends of a stuck channel, the one with more blame is at fault. In a tie
// the newest goes, and only if all its blocked peers are older, so that they go one at a time.
static bool is_at_fault(const struct membership *m, const struct gossip_peer *peer,
                        const struct blockage *own) {
    int64_t overdue_ms = wait_with(m, peer) - MEMBERSHIP_SILENCE_MS;
    if (overdue_ms < 0 || !diagnosis_is_blocked(m, peer) || !has_been_talking(m, peer)) {
        return false;
    }
    // It is blocked with this node at least, though with lost packets it may not know.
    unsigned peer_blame = MAX_OF(peer->health.blame, blame_for(aside_is_idle(m)));
    if (m->diagnosis.blame != peer_blame) {
        return m->diagnosis.blame > peer_blame;
    }
    return own->is_newest && overdue_ms >= (m->member_count > 2 ? TIE_WITH_TUNNEL_MS : TIE_MS);
}

static enum aside_reason judge_stuck(struct membership *m) {
    struct blockage own = survey_blockage(m);
    bool worker_stopped = m->diagnosis.worker_late_ms >= BLOCKED_MS;
    m->diagnosis.blame = own.blame + (worker_stopped ? STOPPED_WORKER_BLAME : 0);
    bool at_fault = m->diagnosis.worker_late_ms >= MEMBERSHIP_SILENCE_MS;
    for (size_t i = 0; own.peers && !own.has_other_cause && !at_fault && i < m->entry_count; i++) {
        at_fault = is_at_fault(m, m->entries[i].peer, &own);
    }
    if (!at_fault) {
        return ASIDE_NONE;
    }
    if (worker_stopped) {
        return ASIDE_STUCK_THREAD;
    }
    return own.tcp_answers ? ASIDE_STUCK_LINKS : ASIDE_NO_LINKS;
}

// Returns how many there are.
static unsigned find_witnesses(const struct membership *m, struct gossip_peer **witnesses) {
    unsigned count = 0;
    for (unsigned i = 0; i < view_witness_count(m->view); i++) {
        witnesses[count] = table_member(m, m->view->members[view_witness(m->view, i)].id);
        count += witnesses[count] != NULL;
    }
    return count;
}

static int compare_counts(const void *a, const void *b) {
    return (int)*(const unsigned *)a - (int)*(const unsigned *)b;
}

// A node is as slow as its own threads, or as its channels to most of its witnesses. A single
// channel cannot show which of its ends is slow.
static unsigned measure_slowness(const struct membership *m, struct gossip_peer *const *witnesses,
                                 unsigned count, unsigned steps) {
    unsigned counts[VIEW_WITNESSES] = {0};
    for (unsigned i = 0; count > 1 && i < count; i++) {
        counts[i] = lateness_count_recent(&witnesses[i]->health.lateness, m->now_ms, steps);
    }
    qsort(counts, count, sizeof *counts, compare_counts);
    return MAX_OF(counts[count ? (count - 1) / 2 : 0],
                  lateness_count_recent(&m->diagnosis.lateness, m->now_ms, steps));
}

// Heavy load starves one node and then another, and some more than others. So a node does not pass
// for well if it is nearly slow, or was slow a moment ago.
static void publish_slowness(struct membership *m, unsigned slowness) {
    struct diagnosis *own = &m->diagnosis;
    own->slowness -= own->slowness && m->periods % FADING_PERIODS == 0;
    slowness = MAX_OF(slowness, lateness_count(&own->strain, m->now_ms));
    own->slowness = MAX_OF(own->slowness, slowness);
}

static bool judge_slow(struct membership *m) {
    struct diagnosis *own = &m->diagnosis;
    struct gossip_peer *witnesses[VIEW_WITNESSES];
    unsigned count = find_witnesses(m, witnesses);
    unsigned slowness = measure_slowness(m, witnesses, count, LATENESS_STEPS);
    publish_slowness(m, slowness);
    bool hardly_runs =
        lateness_count_recent(&own->lateness, m->now_ms, RECENT_STEPS) >= CRAWL_STEPS;
    if ((slowness < SLOW_STEPS && !hardly_runs) ||
        !measure_slowness(m, witnesses, count, STILL_STEPS)) {
        return false;
    }
    bool asks = m->now_ms >= own->ask_witnesses_ms;
    own->ask_witnesses_ms = asks ? m->now_ms + ASK_WITNESSES_MS : own->ask_witnesses_ms;
    unsigned well = 0;
    for (unsigned i = 0; i < count; i++) {
        const struct peer_health *known = &witnesses[i]->health;
        well += m->now_ms - known->heard_ms <= WITNESS_FRESH_MS && known->slowness <= WELL_STEPS;
        if (asks) {
            probe_ping(m, witnesses[i], witnesses[i]->udp_misses > 0);
        }
    }
    bool is_filling = m->now_ms - own->absent_ms < REPAIR_MS &&
                      m->now_ms - MAX_OF(own->absent_ms, own->received_ms) < RECEIVING_MS;
    return 2 * well > count && m->now_ms - m->failures.last_ms >= REPAIR_MS && !is_filling;
}

enum aside_reason diagnosis_judge(struct membership *m) {
    enum aside_reason stuck = judge_stuck(m);
    bool slow = judge_slow(m);
#ifdef RINGCACHE_TSAN
    // An ordinary turn can take seconds under TSan, so a healthy node would set itself aside.
    stuck = ASIDE_NONE;
    slow = false;
#endif
    if (stuck) {
        return stuck;
    }
    return slow ? ASIDE_SLOW : ASIDE_NONE;
}
