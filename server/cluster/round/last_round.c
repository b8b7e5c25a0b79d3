// When a cluster may have its last round, and how a node ends it.
#include "server/cluster/round/last_round.h"

enum {
    PATIENCE_MS = 2000 // for the others to agree too
};

// With a quorum, no other side can be serving.
const char *last_round_obstacle(const struct view *view, unsigned quorum) {
    if (view->members[view->self].aside) {
        return "this node is set aside";
    }
    if (ring_holder_count(view->ring)) {
        return NULL;
    }
    if (view->count < quorum) {
        return "the members that are left are no quorum";
    }
    return view->missing && !quorum
               ? "a member has fallen silent, and may be serving newer keys behind a partition"
               : NULL;
}

bool last_round_is_possible(const struct reconfigurer *self) {
    const struct turn *turn = self->turn;
    return turn->config->saves && !ring_holder_count(turn->view->ring) &&
           !last_round_obstacle(turn->view, turn->quorum) && self->finished;
}

static bool slots_are_at_rest(const struct slots *slots) {
    for (unsigned number = 0; number < slots->config->slot_count; number++) {
        if (slot_status(slots, number) & STATUS_BUSY || slot_role(slots, number) == SLOT_PARTIAL) {
            return false;
        }
    }
    return !slots->tainted;
}

// A round that follows one of the same members, with every slot at rest, has nothing to change. So
// the saves are complete as soon as all have agreed, whether or not anyone sees it finish.
bool last_round_is_ready(const struct reconfigurer *self) {
    return self->config.status->has_no_clients && last_round_is_possible(self) &&
           self->finished->view->checksum == self->turn->view->checksum &&
           self->past.agreed_id == self->past.finished_id && slots_are_at_rest(self->slots);
}

void last_round_ask(struct reconfigurer *self) {
    struct round *round = &self->round;
    if (round->stage == ROUND_FINISHED && !round->was_ready_to_close && last_round_is_ready(self)) {
        round->is_void = true;
        turn_due(self->turn, self->turn->now_ms);
    }
}

void last_round_agree(struct reconfigurer *self, struct plan *plan) {
    self->config.permit->cleared_epoch = -1;
    self->last = plan;
}

// A node that went at once would change the view of a member that has yet to agree.
bool last_round_is_over(const struct reconfigurer *self) {
    int64_t end_ms = self->round.stage_ms + PATIENCE_MS;
    for (size_t i = 0; i < self->peer_count && self->turn->now_ms < end_ms; i++) {
        const struct round_peer *peer = &self->peers[i];
        if (view_find(self->last->view, peer->id) >= 0 && !channel_is_paused(peer->channel) &&
            peer->agreed_id != self->last->round_id) {
            turn_due(self->turn, end_ms);
            return false;
        }
    }
    return true;
}
