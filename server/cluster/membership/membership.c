// The turn of the membership state machine: time, stalls, the lease and the published view.
#include "server/cluster/membership/membership.h"

#include "common/util.h"
#include "server/cluster/membership/aside.h"
#include "server/cluster/membership/diagnosis.h"
#include "server/cluster/membership/join.h"
#include "server/cluster/membership/news.h"
#include "server/cluster/membership/probe.h"
#include "server/cluster/membership/table.h"
#include "server/cluster/membership/timeline.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    LATE_MS = MEMBERSHIP_TICK_MS * 3 / 2, // gaps between turns
    STALLED_MS = MEMBERSHIP_TICK_MS * 2,
    HEALING_PERIODS = 3,
    MAX_VIEW_GAP_MS = 200,
    MAX_VIEW_GAP_MS_PER_MEMBER = 6,
};

struct membership *membership_new(const struct membership_config *config,
                                  const struct membership_io *io, int64_t now_ms) {
    struct membership *m = must_calloc(1, sizeof *m);
    m->io = *io;
    (void)snprintf(m->cluster, sizeof m->cluster, "%s", config->cluster);
    m->shape = config->shape;
    m->quorum = config->quorum;
    m->rng.state = config->seed;
    m->self = (struct gossip_record){
        .member = config->self, .boot = (uint64_t)MAX_OF(now_ms, 0), .since_ms = now_ms};
    m->self.member.copies = (uint16_t)config->shape.copies;
    m->self.member.quorum = (uint16_t)config->quorum;
    m->self_keys = table_keys(&config->self);
    m->member_count = 1;
    m->digest = member_checksum(&config->self);
    m->now_ms = m->turn_ms = m->period_due_ms = now_ms;
    m->superseded_until_ms = m->publish_after_ms = m->probe_all_after_ms = now_ms;
    m->probes_due_ms = INT64_MAX;
    m->diagnosis.running_since_ms = now_ms;
    m->failures.last_ms = m->aside.forgiven_ms = LONG_AGO_MS;
    m->aside.cleared_epoch = -1;
    m->events = must_calloc(MEMBERSHIP_MAX_EVENTS, sizeof *m->events);
    TAILQ_INIT(&m->probes);
    TAILQ_INIT(&m->news);
    join_init(m, config->resolving);
    return m;
}

void membership_free(struct membership *m) {
    if (m) {
        view_release(m->view);
        table_free(m);
        buf_free(&m->packed);
        free(m->seeds);
        free(m->events);
        free(m);
    }
}

// Peers may have dropped this node, so nothing that it knew before may be taken as current.
static void start_stall_epoch(struct membership *m, const char *why) {
    news_change_self(m, m->self.member.stall_epoch + 1, m->self.member.leaving);
    m->stats.stalls++;
    timeline_add(m, &m->self.member, CHANGE_STALLED, why);
    struct gossip_peer *peer;
    TAILQ_FOREACH(peer, &m->probes, probe_link) {
        probe_restart(peer);
    }
}

void membership_advance(struct membership *m, int64_t now_ms) {
    m->now_ms = MAX_OF(m->now_ms, now_ms);
    int64_t gap_ms = m->now_ms - m->turn_ms;
    if (gap_ms <= LATE_MS || m->self.state == MEMBER_LEFT) {
        return;
    }
    m->turn_ms = m->now_ms;
    m->grace_until_ms += gap_ms - MEMBERSHIP_TICK_MS;
    health_worsen(m);
    diagnosis_note_gap(m, gap_ms);
    if (gap_ms > MEMBERSHIP_LEASE_MS) {
        char why[64];
        (void)snprintf(why, sizeof why, "it did not run for %lld ms", (long long)gap_ms);
        start_stall_epoch(m, why);
    } else if (gap_ms > STALLED_MS) {
        probe_discount_stall(m);
    }
}

// Each view costs the whole cluster work that grows with its size. So a lone change goes out at
// once, but a run of changes is batched, in ever larger steps.
static void space_views(struct membership *m) {
    int64_t most_ms = MIN_OF(MAX_VIEW_GAP_MS, m->member_count * MAX_VIEW_GAP_MS_PER_MEMBER);
    bool in_a_run = m->now_ms < m->publish_after_ms + most_ms;
    m->publish_gap_ms =
        MIN_OF(MAX_OF(in_a_run ? 2 * m->publish_gap_ms : 0, m->member_count), most_ms);
    m->publish_after_ms = m->now_ms + m->publish_gap_ms;
}

static void publish(struct membership *m) {
    struct member *members = must_calloc(m->member_count, sizeof *members);
    unsigned count = 0;
    members[count++] = m->self.member;
    for (size_t i = 0; i < m->entry_count; i++) {
        if (in_view(m->entries[i].peer)) {
            members[count++] = m->entries[i].peer->record.member;
        }
    }
    struct view *view = view_after(m->view, members, count, m->self.member.id, m->shape);
    free(members);
    if (!view) {
        timeline_log_problem(m, LOG_LEVEL_ERROR, "no memory for a ring of %u members", count);
        m->publish_after_ms = m->now_ms + MEMBERSHIP_TICK_MS;
        return;
    }
    if (!m->joined) {
        timeline_add(m, &m->self.member, CHANGE_JOINED,
                     count == 1 ? "it is alone so far" : "it has found others");
    }
    m->joined = true;
    view->silent_losses = m->silent_losses;
    view->deaths = m->stats.deaths;
    view->missing = m->stats.missing = table_count_missing(m);
    view_release(m->view);
    m->view = view_retain(view);
    space_views(m);
    m->stats.views++;
    join_view_changed(m);
    m->io.view(m->io.context, view);
}

// Returns when to call it again.
static int64_t publish_if_due(struct membership *m) {
    if (m->joined && m->digest == m->view->checksum) {
        return INT64_MAX;
    }
    if (!m->joined && !join_ready(m)) {
        return m->grace_until_ms;
    }
    if (m->now_ms < m->publish_after_ms) {
        return m->publish_after_ms;
    }
    publish(m);
    return INT64_MAX;
}

static void run_period(struct membership *m) {
    m->period_due_ms = m->now_ms + MEMBERSHIP_TICK_MS;
    if (++m->periods % HEALING_PERIODS == 0 && m->stats.health) {
        m->stats.health--;
    }
    if (m->entry_count >= m->member_count) {
        table_prune(m);
    }
    m->stats.missing = m->stats.missing ? table_count_missing(m) : 0;
    if (!m->superseded) {
        probe_period(m);
        aside_period(m);
    }
    join_period(m);
}

int64_t membership_tick(struct membership *m, int64_t now_ms) {
    membership_advance(m, now_ms);
    m->turn_ms = m->now_ms;
    if (m->self.state == MEMBER_LEFT) {
        return m->now_ms + MEMBERSHIP_TICK_MS;
    }
    bool superseded = m->now_ms < m->superseded_until_ms;
    if (m->superseded && !superseded) {
        start_stall_epoch(m, "another node had its name, and is gone");
    }
    m->superseded = superseded;
    if (m->now_ms >= m->period_due_ms) {
        run_period(m);
    }
    int64_t due_ms = probe_run(m);
    if (due_ms <= m->now_ms) {
        due_ms = probe_run(m); // the first attempt of the probes that the others led to
    }
    if (!superseded) {
        news_flush(m);
        int64_t publish_ms = publish_if_due(m);
        due_ms = MIN_OF(due_ms, publish_ms);
        if (m->joined && !m->self.member.aside &&
            m->view->members[m->view->self].stall_epoch == m->self.member.stall_epoch) {
            m->io.awake(m->io.context, m->self.member.stall_epoch, m->now_ms + MEMBERSHIP_LEASE_MS);
        }
    }
    return MAX_OF(MIN_OF(due_ms, m->period_due_ms), m->now_ms + 1);
}

void membership_suspect(struct membership *m, int64_t now_ms, uint64_t member_id, bool closed) {
    membership_advance(m, now_ms);
    struct gossip_peer *peer = table_member(m, member_id);
    if (peer) {
        probe_start(m, peer, true);
        if (closed) {
            probe_port(m, peer);
        }
    }
}

int64_t membership_take_vitals(struct membership *m, int64_t now_ms, const struct vitals *vitals) {
    membership_advance(m, now_ms);
    m->has_collections |= vitals->has_collections;
    m->quorum = vitals->quorum;
    m->aside.cleared_epoch = vitals->cleared_epoch;
    m->aside.at_rest_checksum = vitals->at_rest_checksum;
    if (m->self.state != MEMBER_LEFT && !m->superseded) {
        diagnosis_take_vitals(m, vitals);
    }
    return m->diagnosis.check_until_ms;
}

void membership_leave(struct membership *m, int64_t now_ms) {
    membership_advance(m, now_ms);
    if (!m->self.member.leaving && m->self.state != MEMBER_LEFT) {
        news_change_self(m, m->self.member.stall_epoch, true);
        timeline_add(m, &m->self.member, CHANGE_LEAVING, NULL);
    }
}

void membership_depart(struct membership *m, int64_t now_ms) {
    membership_advance(m, now_ms);
    if (m->self.state != MEMBER_LEFT) {
        m->self.state = MEMBER_LEFT;
        m->self.since_ms = m->now_ms;
        news_change_self(m, m->self.member.stall_epoch, true);
        timeline_add(m, &m->self.member, CHANGE_LEFT, NULL);
        news_flush(m);
    }
}
