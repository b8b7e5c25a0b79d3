// One node's part in the cluster: routing, copies and handover. It does no I/O and reads no clock.
// The server drives it from libevent, and the simulator from a seeded schedule.
//
// Each worker thread has a cluster worker: its part of this state. A turn of the thread's loop is:
//   1. read the sockets that are ready
//   2. read the clock, and call cluster_begin_turn. The order matters: a request is served only if
//      the node was entitled to serve at a moment after the request arrived
//   3. cluster_accept, link_receive, link_closed, cluster_submit and cluster_resume, as needed
//   4. cluster_end_turn, which sends to peers, and then write to clients
#pragma once

#include "server/cluster/base/config.h"
#include "server/cluster/base/flow.h"
#include "server/cluster/base/io.h"
#include "server/cluster/base/save_file.h"
#include "server/cluster/base/subscriber.h"
#include "server/cluster/base/vitals.h"

struct node;
struct cluster_worker;

// Makes the node with its store and workers. Returns NULL when memory has run out.
struct node *node_new(const struct node_config *config);
// Call when no thread is in a turn. It closes the links, and forgets unfinished operations.
void node_free(struct node *node);

// Call once for each worker, before its first turn.
struct cluster_worker *node_attach(struct node *node, unsigned index, const struct cluster_io *io);

// Warm restarts: see docs/restarts.md. These are for one thread, which is no worker's.

// Call before the first turn. `file` is copied, and is in use until SAVE_GONE.
void node_open_save(struct node *node, const struct save_file *file,
                    const struct save_setting *setting);

// Reads more of that file, or destroys it. Call it often until SAVE_GONE, since rounds wait for it.
enum save_progress node_tend_save(struct node *node);

// Says that a leaving node has no clients any more. Call it until it says DRAINED or CLOSED.
enum departure node_close(struct node *node);

// After DEPARTURE_DRAINED: why the keys cannot be saved, or NULL if others have taken them over.
const char *node_save_obstacle(struct node *node);

// After DEPARTURE_CLOSED, when no thread is in a turn. Returns false if `write` has, or if memory
// has run out.
bool node_write_save(struct node *node, const struct save_setting *setting, save_write *write,
                     void *context);

// Any thread may call the rest of the node_ functions.

// Takes over one reference. The node serves nothing before its first view.
void node_set_view(struct node *node, struct view *view);

// The newest view, or NULL before the first. The caller releases it.
struct view *node_view(struct node *node);

// The one in force, or 0 for none.
unsigned node_quorum(const struct node *node);

// Membership's word, renewed at each tick, that no peer can find this node silent for long enough
// to remove it before `until_ms`. After a stall `stall_epoch` is higher, and the node serves
// nothing until it has settled with its peers in a view that has that stall epoch.
void node_set_awake(struct node *node, uint32_t stall_epoch, int64_t until_ms);

// Only for the one thread that runs membership, since each wait is read once.
void node_read_vitals(struct node *node, int64_t now_ms, struct vitals *vitals);

// Has the workers test their channels to the view's witnesses, until then.
void node_check_channels(struct node *node, int64_t until_ms);

struct node_stats {
    struct store_stats store;
    bool serving;
    bool settled;      // serving, with no slot left to send or receive
    bool drained;      // leaving, with nothing left to hand over: the process may go
    bool saves;        // it has a --state-dir
    bool is_restoring; // it is loading a save, or waiting for the members that it stopped with
    uint64_t restored_keys;
    uint64_t copies, quorum; // in force
    uint64_t owned_keys, copy_keys;
    uint64_t owned_expiring_keys;
    // What would survive this node's loss: of its owned keys, and of the hits on them.
    uint64_t protected_keys, protected_keys_percent, protected_hits_percent;
    uint64_t owned_slots, copy_slots;
    uint64_t slots_short; // owned here, with fewer complete copies than the ring asks for
    uint64_t slots_to_send, slots_to_receive;
    // Totals since the start.
    uint64_t slots_sent, slots_received, keys_sent, keys_received;
    uint64_t slots_promoted, slots_merged, rounds;
    uint64_t local_ops, forwarded_ops; // clients' operations on keys, by where they ran
    uint64_t served_for_peers;
    uint64_t coordinated_ops, abandoned_keys;
    uint64_t published;
    uint64_t topics[TOPIC_KINDS]; // in the whole cluster
    uint64_t tracked_keys;        // owned here, once for each node whose clients cache it
};

// Takes time in proportion to the number of slots.
void node_read_stats(struct node *node, struct node_stats *stats);

// The rest is for the worker's own thread.

// `now_ms` is the node's clock: near Unix time, never stepping, and running while suspended.
void cluster_begin_turn(struct cluster_worker *cluster, int64_t now_ms);

// This turn's view if the node is serving, and its last round was in that view. Every member then
// has that view, or has had it and moved on. Otherwise NULL. It lasts until the next turn.
struct view *cluster_agreed_view(const struct cluster_worker *cluster);

struct key_count {
    uint64_t view_checksum;
    unsigned slots;
    uint64_t keys;
};

// Counts a database's keys in the slots that this node owns. Returns false unless it serves them
// all, and none is about to move or to be flushed.
bool cluster_count_keys(const struct cluster_worker *cluster, unsigned db, struct key_count *count);

// Returns the time by which the next turn is due. If a flow.done called from here leads to a
// cluster_submit, run another turn at once.
int64_t cluster_end_turn(struct cluster_worker *cluster);

// Starts operations, of any flows. A batch of a few dozen lets their cache misses overlap.
void cluster_submit(struct cluster_worker *cluster, struct op *const *ops, size_t count);

// Tries again the operations that flow.admit told to wait.
void cluster_resume(struct cluster_worker *cluster, struct flow *flow);

// The caller frees it with subscriber_free.
struct subscriber *cluster_new_subscriber(struct cluster_worker *cluster, subscriber_hear *hear,
                                          void *context);

// Takes link `number`, which the member `peer_id` dialled. Returns NULL if it is not wanted, and
// then the caller closes it.
struct link *cluster_accept(struct cluster_worker *cluster, void *handle, uint64_t peer_id,
                            unsigned number);
