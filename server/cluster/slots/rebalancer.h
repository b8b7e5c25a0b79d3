// Carries out the rounds' plans on this node's slots. It does a bounded amount of copying in each
// turn, so that clients are still served. Only for worker 0; it takes the slots' locks itself.
#pragma once

#include "server/cluster/slots/donate.h"
#include "server/cluster/slots/plan.h"

enum {
    // Slots that are worked on at once. Half are only for those that operations wait for.
    REBALANCER_ACTIVE_SLOTS = 512
};

struct rebalancer {
    struct replicator *replicator;
    const struct round_history *history;
    uint16_t *waiting; // a ring of busy slots that have not been started
    size_t first_waiting, waiting_count;
    uint16_t active[REBALANCER_ACTIVE_SLOTS];
    size_t active_count;
    uint8_t *activity;       // by slot: see rebalancer.c
    size_t wanted_word;      // where the search for wanted slots goes on
    int64_t routine_from_ms; // until then it works only on slots that operations wait for
    struct donations donations;
};

// Both pointers must outlive it.
void rebalancer_init(struct rebalancer *rebalancer, struct replicator *replicator,
                     const struct round_history *history);
void rebalancer_free(struct rebalancer *rebalancer);

// Taints and drops slots as an agreed round says. This comes before any node acts on the round.
// `finished_id` is that of the last round that this node finished.
void rebalancer_agree(struct rebalancer *rebalancer, const struct plan *plan, uint64_t finished_id);

// Takes charge of slots, and gives up others, as a finished round says.
void rebalancer_finish(struct rebalancer *rebalancer, const struct plan *plan);

// `plan` is that of the last finished round, and `is_current` says that no newer one has begun.
// Returns false if the order does not fit what is here.
bool rebalancer_take_order(struct rebalancer *rebalancer, const struct plan *plan, bool is_current,
                           struct channel *channel, const Ringcache__Peer__SlotOrder *order);

// Does one turn's work. Call it only while `plan` is current.
void rebalancer_tick(struct rebalancer *rebalancer, const struct plan *plan);

// Whether this node has nothing left to send, and no tainted slot.
bool rebalancer_is_idle(const struct rebalancer *rebalancer);

// Stops all work, because a new round has begun.
void rebalancer_suspend(struct rebalancer *rebalancer);
