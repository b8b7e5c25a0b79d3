// Gathers what this node holds and remembers.
#include "server/cluster/round/report.h"

#include "common/util.h"
#include "server/cluster/state.h"

void report_clear(Ringcache__Peer__Report *report) {
    free(report->round);
    free(report->absent);
    free(report->recent);
    free(report->holdings);
    free(report->origins);
    free(report->terms);
    free(report->versions);
    ringcache__peer__report__init(report);
}

static void add_holdings(struct node *node, Ringcache__Peer__Report *report) {
    report->holdings = must_calloc(node->slots_held, sizeof(uint32_t));
    report->origins = must_calloc(node->slots_held, sizeof(uint64_t));
    report->terms = must_calloc(node->slots_held, sizeof(uint64_t));
    report->versions = must_calloc(node->slots_held, sizeof(uint64_t));
    size_t count = 0;
    for (unsigned number = 0; number < node->config.slot_count; number++) {
        enum slot_role role = slot_role(node, number);
        if (role < SLOT_COPY) {
            continue;
        }
        const struct slot *slot = &node->slots[number];
        store_lock(node->store, number);
        report->holdings[count] = number << 3 | (unsigned)slot->taint << 1 | (role == SLOT_OWNER);
        report->origins[count] = slot->lineage.origin;
        report->terms[count] = slot->lineage.terms[0].id;
        report->versions[count++] = slot->lineage.version;
        store_unlock(node->store, number);
    }
    report->n_holdings = report->n_origins = report->n_terms = report->n_versions = count;
}

static void add_past(struct keeper *keeper, Ringcache__Peer__Report *report) {
    const struct view *view = keeper->view;
    report->finished = keeper->finished_stamp;
    report->agreed = keeper->agreed_stamp;
    report->founding = keeper->founding;
    report->stalled = view->members[view->self].stall_epoch != keeper->node->cleared_epoch &&
                      !(keeper->node->config.sabotage & SABOTAGE_PAUSE_CHECK);
    report->bereaved = keeper->bereaved;
    report->n_absent = view->count;
    report->absent = must_calloc(view->count, sizeof(uint64_t));
    for (size_t i = 0; i < keeper->peer_count; i++) {
        struct peer *peer = &keeper->peers[i];
        int member = view_find(view, peer->id);
        if (member >= 0) {
            report->absent[member] = peer->absent;
        } else {
            report->bereaved |= peer->in_agreed_round;
            peer->barred = round_stamp(keeper->number, view->checksum);
        }
    }
}

void report_send(struct keeper *keeper) {
    Ringcache__Peer__Report *report = &keeper->report;
    report_clear(report);
    report->round = must_calloc(1, sizeof *report->round);
    ringcache__peer__round_id__init(report->round);
    report->round->number = keeper->number;
    report->round->checksum = keeper->view->checksum;
    add_past(keeper, report);
    report->recent = memory_recent(&keeper->memory, &report->n_recent);
    add_holdings(keeper->node, report);
    Ringcache__Peer__Control control = RINGCACHE__PEER__CONTROL__INIT;
    control.body_case = RINGCACHE__PEER__CONTROL__BODY_REPORT;
    control.report = report;
    keeper_broadcast(keeper, keeper->view, &control);
}
