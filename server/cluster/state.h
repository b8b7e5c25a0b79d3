// The insides of a node and its workers, shared by the files of cluster/.
//
// Lane 0 is also the keeper: it alone runs rounds, moves slots and applies records. Any lane
// executes operations on the slots that the node owns, under the store's lock.
#pragma once

#include "common/rng.h"
#include "server/cluster/node.h"
#include "server/cluster/op_route.h"
#include "server/cluster/route/order.h"
#include "server/cluster/slots/slot.h"
#include "server/command/op_table.h"

#include <pthread.h>

// A counter that one thread adds to and any reads.
typedef _Atomic uint64_t tally;

static inline void tally_add(tally *counter, uint64_t amount) {
    uint64_t sum = atomic_load_explicit(counter, memory_order_relaxed) + amount;
    atomic_store_explicit(counter, sum, memory_order_relaxed);
}

// Who led each slot when the last round finished. Immutable and counted.
struct routes {
    atomic_uint references;
    struct view *view;
    uint16_t leaders[]; // by slot, as indexes into the view
};

struct cluster_worker {
    struct node *node;
    struct store *store;
    unsigned index;
    unsigned slot_mask;
    struct cluster_io io;
    struct rng rng;

    // This turn.
    int64_t now_ms;
    int64_t due_ms;
    bool serving;
    bool keeper_has_output; // this lane has queued records that the keeper must send
    bool acks_moved;        // the keeper has news for workers that wait for copies

    uint64_t news_seen;
    struct view *view;
    struct routes *routes;
    uint16_t *destinations;      // by slot: where to forward, as an index into routes->view
    struct channel **forwarders; // by that index; NULL for this node and for members now gone

    struct channel **channels;
    size_t channel_count;
    struct link *strangers; // accepted links that have not yet said hello
    uint64_t last_session;

    struct order order;
    struct op *parked, **parked_end;
    int64_t retry_ms;
    int64_t expiry_check_ms;
    int64_t maintain_ms;
    struct op *spare_ops; // for peers' operations

    struct ack_queue *ack_queues;
    size_t ack_queue_count;
    atomic_bool awaits_acks;

    struct blob_pool blobs;
    struct buf records; // the changes being made under one slot's lock
    struct buf changed_keys;

    tally local_ops, forwarded_ops, served_for_peers;
};

struct node {
    struct node_config config;
    struct store *store;
    struct slot *slots;
    atomic_bool has_delayed_flushes; // some slot has had one: see slot_note_flush_time
    _Atomic uint8_t *gates;          // by slot: its role and GATE_ bits, readable without the lock
    struct cluster_worker **workers;
    struct keeper *keeper;
    size_t slots_held; // the keeper's count of those whose role is not SLOT_NONE

    pthread_mutex_t news_lock; // guards the next two
    struct view *view;
    struct routes *routes;
    _Atomic uint64_t news; // rises when either changes

    // The node serves while it is awake, in a stall epoch that a round has cleared, and holds a
    // lease.
    _Atomic int64_t awake_until_ms;
    _Atomic int64_t stall_epoch, cleared_epoch;
    _Atomic int64_t lease_until_ms; // see round/lease.h

    // For node_read_stats.
    _Atomic int64_t keeper_now_ms;
    atomic_bool drained;
    _Atomic uint64_t settled_checksum; // of the view, while no round is under way
    tally slots_sent, slots_received, keys_sent, keys_received;
    tally slots_promoted, slots_merged, rounds;
};

static inline unsigned slot_gate(const struct node *node, unsigned slot) {
    return atomic_load_explicit(&node->gates[slot], memory_order_relaxed);
}

static inline enum slot_role slot_role(const struct node *node, unsigned slot) {
    return (enum slot_role)(slot_gate(node, slot) & GATE_ROLE);
}

static inline bool slot_is_open(const struct node *node, unsigned slot) {
    return slot_gate(node, slot) & GATE_OPEN;
}

// Call when a slot gets a time for a delayed flush, or 0.
static inline void slot_note_flush_time(struct node *node, int64_t flush_at_ms) {
    if (flush_at_ms) {
        node->has_delayed_flushes = true;
    }
}

static inline bool lane_lacks_quorum(const struct cluster_worker *lane) {
    return lane->view && lane->view->count < lane->node->config.quorum;
}

// Asks for a turn no later than `when_ms`.
static inline void lane_due(struct cluster_worker *lane, int64_t when_ms) {
    if (when_ms < lane->due_ms) {
        lane->due_ms = when_ms;
    }
}

// Takes over one reference, and wakes the workers.
void node_publish_routes(struct node *node, struct routes *routes);

// The newest routes, or NULL. The caller releases them.
struct routes *node_routes(struct node *node);
void routes_release(struct routes *routes); // accepts NULL

// Whether no other node can have taken over this one's slots by `now_ms`.
bool node_may_serve(const struct node *node, int64_t now_ms);
