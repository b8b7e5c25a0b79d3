// One node's part in the cluster: routing, copies and handover. It does no I/O and reads no clock.
// The server drives it from libevent, and the simulator from a seeded schedule.
//
// Each worker thread has a lane. A turn of a worker's loop is:
//   1. read the sockets that are ready
//   2. read the clock, and call cluster_begin_turn. The order matters: a request is served only if
//   the node
//      was entitled to serve at a moment after the request arrived
//   3. cluster_accept, link_receive, link_closed, cluster_submit and cluster_resume, as needed
//   4. cluster_end_turn, which sends to peers, and then write to clients
#pragma once

#include "common/buf.h"
#include "server/cluster/base/view.h"
#include "server/command/op.h"

struct node;
struct cluster_worker;
struct link; // one reliable, ordered byte stream to a peer

// What a lane asks of its surroundings. Called on the lane's thread, and never calls back at once.
struct cluster_io {
    void *context;
    // Opens link `number` to a member, through the member `via` unless that is NULL, and returns a
    // handle. The far end gives it to lane `number % workers`. Failure is a later link_closed.
    void *(*dial)(void *context, struct link *link, const struct member *to,
                  const struct member *via, unsigned number);
    // Takes all the bytes, even before the link is open.
    void (*send)(void *context, void *handle, struct bytes bytes);
    // Ends a link, dropping what is unsent. No call on its `struct link` may follow.
    void (*close)(void *context, void *handle);
    // Tells membership to probe a member now, because its link closed or fell silent.
    void (*suspect)(void *context, uint64_t member_id, bool closed);
    // Answers an OP_ASK addressed to this node.
    void (*answer)(void *context, struct bytes question, struct buf *answer);
};

// Safeguards that the simulator switches off, to show that its checker notices.
enum node_sabotage {
    SABOTAGE_FENCING = 1 << 0, // a deposed owner acknowledges writes that its copies will not take
    SABOTAGE_PAUSE_CHECK = 1 << 1,
    SABOTAGE_MERGE = 1 << 2,
};

struct node_config {
    uint64_t id; // this node's member id
    unsigned worker_count;
    unsigned slot_count; // as in the views' ring_shape
    unsigned quorum;
    size_t memory_bytes;
    size_t max_value_bytes;
    int64_t request_timeout_ms;
    uint64_t seed;
    unsigned sabotage;
    // Makes a lane's thread run a turn soon. Called from any thread.
    void (*wake)(void *context, unsigned worker);
    void *context;
};

// Makes the node with its store and workers. Returns NULL when memory has run out.
struct node *node_new(const struct node_config *config);
// Call when no thread is in a turn. It closes the links, and forgets unfinished operations.
void node_free(struct node *node);

// Call once for each lane, before its first turn.
struct cluster_worker *node_attach(struct node *node, unsigned index, const struct cluster_io *io);

// Any thread may call the rest of the node_ functions.

// Takes over one reference. The node serves nothing before its first view.
void node_set_view(struct node *node, struct view *view);

// The newest view, or NULL before the first. The caller releases it.
struct view *node_view(struct node *node);

// Membership's word, renewed at each tick, that no peer can find this node silent for long enough
// to remove it before `until_ms`. After a stall `stall epoch` is higher, and the node serves
// nothing until it has settled with its peers in a view that has that stall epoch.
void node_set_awake(struct node *node, uint32_t stall_epoch, int64_t until_ms);

struct node_stats {
    struct store_stats store;
    bool serving;
    bool settled; // serving, with no slot left to send or receive
    bool drained; // leaving, with nothing left to hand over: the process may go
    uint64_t owned_keys, copy_keys;
    uint64_t owned_slots, copy_slots;
    uint64_t slots_short; // owned here, with fewer complete copies than the ring asks for
    uint64_t slots_to_send, slots_to_receive;
    // Totals since the start.
    uint64_t slots_sent, slots_received, keys_sent, keys_received;
    uint64_t slots_promoted, slots_merged, rounds;
    uint64_t local_ops, forwarded_ops; // clients' operations on keys, by where they ran
    uint64_t served_for_peers;
};

// Takes time in proportion to the number of slots.
void node_read_stats(struct node *node, struct node_stats *stats);

// The rest is for the lane's own thread.

// `now_ms` is the node's clock: near Unix time, never stepping, and running while suspended.
void cluster_begin_turn(struct cluster_worker *lane, int64_t now_ms);

// Returns the time by which the next turn is due. If a flow.done called from here leads to a
// cluster_submit, run another turn at once.
int64_t cluster_end_turn(struct cluster_worker *lane);

enum flow_admission {
    FLOW_ADMIT,
    FLOW_WAIT, // ask again after cluster_resume
    FLOW_REFUSE,
};

// The operations of one client connection. Those on the same slot execute in the order submitted.
// The owner zeroes it, sets the functions, and keeps it until all its operations are done.
// Neither function may call the lane.
struct flow {
    // The result is final. Called during cluster_submit or any later call on the lane or its links.
    void (*done)(struct op *op);
    // Whether `op`, or its group, may return `size_bytes`, which is more than its `limit_bytes`.
    enum flow_admission (*admit)(struct op *op, size_t size_bytes);

    // The router's.
    struct op *held;
    size_t unresolved;
    int64_t resumed_ms;
};

// Starts operations, of any flows. A batch of a few dozen lets their cache misses overlap.
void cluster_submit(struct cluster_worker *lane, struct op *const *ops, size_t count);

// Tries again the operations that flow.admit told to wait.
void cluster_resume(struct cluster_worker *lane, struct flow *flow);

// Takes link `number`, which the member `peer_id` dialled. Returns NULL if it is not wanted, and
// then the caller closes it.
struct link *cluster_accept(struct cluster_worker *lane, void *handle, uint64_t peer_id,
                            unsigned number);

// Takes bytes from the peer. Returns how many it used; offer the rest again with what follows.
// Call it whenever bytes arrive, even part of a frame. It may close the link through
// cluster_io.close.
size_t link_receive(struct link *link, struct bytes input);

// The link failed or the peer closed it. Neither the link nor its handle is used again.
void link_closed(struct link *link);
