// Spreads the records that a node gets as a copy over its workers. Worker 0 reads them, and puts
// each in the queue that its slot belongs to, so a slot's records keep their order.
//
//               +--> queue 0: [batch][batch][ope  ]     worker 0
//     frames ---+--> queue 1: [batch][op   ]            worker 1
//               +--> ...
//
// A record is acknowledged once it is queued. That is safe because a copy serves no reads, and
// worker 0 settles the queues before anything else that depends on what a copy holds: a report, a
// round's plan, an order, or a save. To settle is to apply what is left, so worker 0 waits at most
// for a batch that another worker is in the middle of.
//
// Only for worker 0, but for apply_queues_run.
#pragma once

#include "server/cluster/base/config.h"
#include "server/cluster/link/channel.h"

struct replicator;

struct apply_queues {
    struct apply_queue *all; // one for each worker, or NULL if there is only one
    unsigned count, reading_slots;
    uint64_t per_slot;         // queues, times 2^32
    size_t least_handed_bytes; // less than this is not worth waking another worker for
};

void apply_queues_init(struct apply_queues *queues, const struct node_config *config);
// Drops what is still queued. Call when no thread is in a turn.
void apply_queues_free(struct apply_queues *queues);

// Queues or applies the Record in `input`, and those that directly follow it in `reader`. Returns
// false if one is malformed. One that turns out so later breaks the channel.
bool apply_queues_take(struct replicator *replicator, struct channel *channel, struct bytes input,
                       struct wire_reader *reader);

// Every worker calls this at the end of each turn, with no lock held.
void apply_queues_run(struct replicator *replicator);

// These apply all that is queued for one slot, or for all. Call with no lock held.
void apply_queues_settle(struct replicator *replicator, unsigned number);
void apply_queues_settle_all(struct replicator *replicator);

// Whether nothing is queued for the slot.
bool apply_queues_is_settled(const struct apply_queues *queues, unsigned number);
