// Schedules the keeper's work on slots, a bounded amount each turn, so that clients are still
// served.
#pragma once

#include "server/cluster/round/plan.h"
#include "server/cluster/slots/donate.h"

enum {
    MOVER_ACTIVE_SLOTS = 256
};

struct mover {
    struct cluster_worker *lane;
    uint16_t *waiting; // a ring of slots
    size_t first_waiting, waiting_count;
    uint16_t active[MOVER_ACTIVE_SLOTS];
    size_t active_count;
    struct donations donations;
};

void mover_init(struct mover *mover, struct cluster_worker *lane);
void mover_free(struct mover *mover);

// Taints and drops slots as an agreed round says. This comes before any node acts on the round.
void mover_agree(struct mover *mover, const struct plan *plan, uint64_t finished_stamp);

// Takes charge of slots, and gives up others, as a finished round says.
void mover_finish(struct mover *mover, const struct plan *plan);

// `plan` is that of the last finished round, and `current` says that no newer one has begun.
// Returns false if the order does not fit what is here.
bool mover_take_order(struct mover *mover, const struct plan *plan, bool current,
                      struct channel *channel, const Ringcache__Peer__SlotOrder *order);

void mover_tick(struct mover *mover, const struct plan *plan);

// Stops all work, because a new round has begun.
void mover_suspend(struct mover *mover);
