// Gathers what this node holds and remembers.
#include "server/cluster/round/report.h"

#include "common/util.h"
#include "server/cluster/round/last_round.h"
#include "server/cluster/round/planner.h"

void report_clear(Ringcache__Peer__Report *report) {
    free(report->round);
    free(report->absent);
    free(report->recent);
    free(report->holdings);
    free(report->origins);
    free(report->terms);
    free(report->versions);
    free(report->keys);
    ringcache__peer__report__init(report);
}

static void add_holdings(struct slots *slots, Ringcache__Peer__Report *report) {
    report->holdings = must_calloc(slots->held, sizeof(uint32_t));
    report->origins = must_calloc(slots->held, sizeof(uint64_t));
    report->terms = must_calloc(slots->held, sizeof(uint64_t));
    report->versions = must_calloc(slots->held, sizeof(uint64_t));
    report->keys = must_calloc(slots->held, sizeof(uint64_t));
    size_t count = 0;
    for (unsigned number = 0; number < slots->config->slot_count; number++) {
        enum slot_role role = slot_role(slots, number);
        if (role < SLOT_COPY) {
            continue;
        }
        const struct slot *slot = &slots->all[number];
        store_lock(slots->store, number);
        report->holdings[count] = number << HOLDING_SLOT_SHIFT |
                                  (unsigned)slot->taint << HOLDING_TAINT_SHIFT |
                                  (role == SLOT_OWNER ? HOLDING_OWNER_BIT : 0);
        report->origins[count] = slot->lineage.origin;
        report->terms[count] = slot->lineage.terms[0].id;
        report->flush_at_ms =
            MAX_OF(report->flush_at_ms, slot->taint ? 0 : slot->lineage.flush_at_ms);
        report->keys[count] = store_slot_count(slots->store, number, STORE_ALL_DATABASES) << 1 |
                              (slot->lack != LACK_NONE);
        report->versions[count++] = slot->lineage.version;
        store_unlock(slots->store, number);
    }
    report->n_holdings = report->n_origins = report->n_terms = report->n_versions = count;
    report->n_keys = count;
}

static void add_past(struct reconfigurer *self, Ringcache__Peer__Report *report) {
    const struct view *view = self->round.view;
    report->finished = self->past.finished_id;
    report->agreed = self->past.agreed_id;
    report->cluster_epoch = self->past.cluster_epoch;
    report->wanted_quorum = self->turn->config->quorum;
    report->finished_quorum = self->past.finished_quorum;
    report->quorum = self->past.quorum;
    // One that resumes has yet to serve, but has missed nothing unless it has stalled since its
    // start.
    bool resumes = self->config.restore->stage == RESTORE_RESUMING;
    int64_t cleared_epoch = resumes ? 0 : self->config.permit->cleared_epoch;
    report->stalled = view->members[view->self].stall_epoch != cleared_epoch &&
                      !(self->turn->config->sabotage & SABOTAGE_PAUSE_CHECK);
    report->lost_member = self->past.lost_member;
    report->n_absent = view->count;
    report->absent = must_calloc(view->count, sizeof(uint64_t));
    for (size_t i = 0; i < self->peer_count; i++) {
        struct round_peer *peer = &self->peers[i];
        int member = view_find(view, peer->id);
        if (member >= 0) {
            report->absent[member] = peer->absent_id;
        } else {
            report->lost_member |= peer->in_agreed_round;
            peer->excluded_id = round_id(self->round.number, view->checksum);
        }
    }
}

void report_send(struct reconfigurer *self) {
    Ringcache__Peer__Report *report = &self->round.report;
    report_clear(report);
    report->round = must_calloc(1, sizeof *report->round);
    ringcache__peer__round_id__init(report->round);
    report->round->number = self->round.number;
    report->round->checksum = self->round.view->checksum;
    report->revision = REVISION_OWN;
    report->is_ready_to_close = self->round.was_ready_to_close = last_round_is_ready(self);
    add_past(self, report);
    report->recent = round_history_recent(&self->past.history, &report->n_recent);
    apply_queues_settle_all(self->config.replicator);
    add_holdings(self->slots, report);
    Ringcache__Peer__Coordination message = RINGCACHE__PEER__COORDINATION__INIT;
    message.body_case = COORDINATION(REPORT);
    message.report = report;
    round_broadcast(self, self->round.view, &message);
}
