// Going aside, the probation, and the return.
#include "server/cluster/membership/aside.h"

#include "common/util.h"
#include "server/cluster/membership/diagnosis.h"
#include "server/cluster/membership/failures.h"
#include "server/cluster/membership/news.h"
#include "server/cluster/membership/table.h"
#include "server/cluster/membership/timeline.h"

#include <assert.h>

enum {
    PROBATION_MS = 5000,
    // A node whose network comes and goes loses its peers again and again, and should not serve
    // alone each time.
    NEEDED_MS = 2000,

    TEST_GAP_MS = 300,
    TEST_GIVE_UP_MS = 700,  // and try the next member
    TEST_SILENCE_MS = 1500, // without a pass, the node is not well
    // A test is late after the time in which TCP sends a lost packet again, and its own trips.
    TEST_LATE_MS = 200,
    TEST_ROUND_TRIPS = 6,
    MOST_ROUND_TRIP_MS = 50,
    MOST_RESENT_TESTS = 2, // in 5 s
    STOPPED_WORKER_MS = 500,
    WELL_STEPS = LATENESS_STEPS / 8,
};

// The other members in a state up to `worst`.
struct others {
    unsigned count;
    bool any_stays;
};

static struct others survey_others(const struct membership *m, enum member_state worst) {
    struct others others = {0};
    for (size_t i = 0; i < m->entry_count; i++) {
        const struct gossip_record *record = &m->entries[i].peer->record;
        others.count += record->state <= worst;
        others.any_stays |= record->state <= worst && !record->member.leaving;
    }
    return others;
}

// Whether they could not serve without this node. In doubt it stays as it is: a suspect is not
// relied on to take over, and is not given up either.
static bool is_needed(const struct membership *m) {
    struct others others = survey_others(m, m->self.member.aside ? MEMBER_SUSPECT : MEMBER_ALIVE);
    return !others.any_stays || others.count < m->quorum;
}

// Peers go on without this node the moment that they hear. That is safe because it has stopped
// serving first, and because both changes start a stall epoch: it serves again only after a round
// with those peers, which finds out what it missed.
static void change(struct membership *m, enum aside_reason reason) {
    struct member *self = &m->self.member;
    assert(!reason != !self->aside);
    if (reason && m->joined) {
        m->io.awake(m->io.context, m->view->members[m->view->self].stall_epoch, 0);
    }
    self->aside = m->stats.aside = reason;
    m->stats.set_asides += reason != ASIDE_NONE;
    m->self.since_ms = m->now_ms;
    news_change_self(m, self->stall_epoch + 1, self->leaving);
    timeline_add(m, self, reason ? CHANGE_SET_ASIDE : CHANGE_RETURNED,
                 reason ? aside_reason_text(reason) : NULL);
    for (size_t i = 0; i < m->entry_count; i++) {
        struct gossip_peer *peer = m->entries[i].peer;
        peer->health = (struct peer_health){.was_blocked = reason && diagnosis_is_blocked(m, peer)};
    }
    m->diagnosis.blame = m->diagnosis.slowness = 0;
    m->diagnosis.check_until_ms = m->now_ms;
}

static void go_aside(struct membership *m, enum aside_reason reason) {
    struct aside *aside = &m->aside;
    change(m, reason);
    aside->well_since_ms = aside->unneeded_ms = aside->test_ms = m->now_ms;
    aside->passed_ms = LONG_AGO_MS;
    aside->round_trip_ms = MOST_ROUND_TRIP_MS;
    aside->test_is_open = false;
}

static void come_back(struct membership *m) {
    change(m, ASIDE_NONE);
    m->aside.failures = 0;
    m->aside.forgiven_ms = m->now_ms;
    m->diagnosis.lateness = (struct lateness){0};
}

// A node that served through its absence was in a partition. It takes that for its own fault only
// if it alone was cut off from several others: in a cluster of two, each blames the other, and
// nodes that went aside together could take every copy of a key with them.
void aside_hear_failures(struct membership *m, const Ringcache__Gossip__Health *health) {
    bool is_new = m->now_ms - (int64_t)health->failure_age_ms > m->aside.forgiven_ms;
    if (health->failures < FLAPPING_FAILURES || !is_new ||
        !(health->was_alone || aside_is_idle(m))) {
        return;
    }
    m->aside.failures = MAX_OF(m->aside.failures, health->failures);
    bool has_served_alone = !aside_is_idle(m) && m->quorum <= 1;
    if (!m->self.member.aside && !has_served_alone && !m->self.member.leaving) {
        go_aside(m, ASIDE_FLAPPING);
    }
}

// A node that has been serving alone holds writes that the others must get, so it stays until it
// has merged and its copies are whole, on members that all answer.
static bool should_go_for_flapping(const struct membership *m) {
    return m->aside.failures && m->aside.at_rest_checksum == m->digest && !m->self.member.leaving &&
           survey_others(m, MEMBER_ALIVE).count == m->member_count - 1;
}

void aside_hear_answer(struct membership *m, int64_t stamp, bool padded) {
    struct aside *aside = &m->aside;
    aside->round_trip_ms = MIN_OF(aside->round_trip_ms, m->now_ms - stamp);
    if (padded && m->now_ms - stamp < TEST_SILENCE_MS) {
        aside->passed_ms = m->now_ms;
        aside->test_is_open &= stamp != aside->test_ms;
        if (m->now_ms - stamp >= TEST_LATE_MS) {
            lateness_note(&aside->resent_tests, m->now_ms, 0);
        }
    }
}

// Moves the cursor on to a member, or only to one that this node was blocked with. May give NULL.
static const struct gossip_peer *seek_member(struct membership *m, bool blocked_only) {
    for (size_t i = 0; i < m->entry_count; i++) {
        size_t place = (m->aside.test_cursor + i) % m->entry_count;
        const struct gossip_peer *peer = m->entries[place].peer;
        if (in_view(peer) && (peer->health.was_blocked || !blocked_only)) {
            m->aside.test_cursor = place;
            return peer;
        }
    }
    return NULL;
}

// It takes those that it was blocked with in turn, since the way to the rest may always have
// worked. If there are none, it keeps to one member for as long as that one answers.
static const struct gossip_peer *choose_tester(struct membership *m) {
    m->aside.test_cursor++;
    const struct gossip_peer *blocked = seek_member(m, true);
    if (blocked) {
        return blocked;
    }
    m->aside.test_cursor -= !m->aside.test_is_open;
    return seek_member(m, false);
}

// Its workers have no links now, so it sends a ping of several packets over TCP, which is answered
// in kind.
static void test_network(struct membership *m) {
    struct aside *aside = &m->aside;
    int64_t age_ms = m->now_ms - aside->test_ms;
    if (aside->test_is_open && age_ms >= TEST_LATE_MS + TEST_ROUND_TRIPS * aside->round_trip_ms) {
        aside->late_test_ms = m->now_ms;
    }
    if (age_ms < (aside->test_is_open ? TEST_GIVE_UP_MS : TEST_GAP_MS)) {
        return;
    }
    const struct gossip_peer *peer = choose_tester(m);
    if (peer) {
        aside->test_ms = m->now_ms;
        aside->test_is_open = true;
        struct draft ping = {
            .type = GOSSIP(PING), .to = &peer->record.member, .stamp = m->now_ms, .padded = true};
        message_dial(m, &ping, NULL);
    }
}

// One lost packet makes no test late, since any network has some. Where trips are long, this cannot
// tell a loss from them.
static bool loses_packets(const struct membership *m) {
    return TEST_ROUND_TRIPS * m->aside.round_trip_ms < TEST_LATE_MS / 2 &&
           lateness_count(&m->aside.resent_tests, m->now_ms) > MOST_RESENT_TESTS;
}

// A node that only kept failing has to stay up and in touch. Any other has to be quick too, since
// lost packets or a lack of CPU can show as being stuck as well as being slow.
static bool has_served_probation(struct membership *m) {
    struct aside *aside = &m->aside;
    const struct diagnosis *own = &m->diagnosis;
    if (own->worker_late_ms >= STOPPED_WORKER_MS ||
        m->now_ms - aside->passed_ms > TEST_SILENCE_MS) {
        aside->well_since_ms = m->now_ms;
    }
    int64_t well_ms = m->now_ms - MAX_OF(aside->well_since_ms, own->running_since_ms);
    bool is_quick = m->now_ms - aside->late_test_ms >= PROBATION_MS && !loses_packets(m) &&
                    lateness_count(&own->lateness, m->now_ms) <= WELL_STEPS;
    return well_ms >= MAX_OF(PROBATION_MS, failures_probation_ms(aside->failures)) &&
           (is_quick || m->self.member.aside == ASIDE_FLAPPING);
}

void aside_period(struct membership *m) {
    if (!m->joined || m->self.member.aside) {
        m->diagnosis.absent_ms = m->now_ms;
    }
    if (!m->self.member.aside) {
        enum aside_reason reason = m->joined ? diagnosis_judge(m) : ASIDE_NONE;
        reason = !reason && should_go_for_flapping(m) ? ASIDE_FLAPPING : reason;
        if (reason && !is_needed(m)) {
            go_aside(m, reason);
        }
        return;
    }
    test_network(m);
    m->aside.unneeded_ms = is_needed(m) ? m->aside.unneeded_ms : m->now_ms;
    if (has_served_probation(m) || m->now_ms - m->aside.unneeded_ms >= NEEDED_MS) {
        come_back(m);
    }
}
