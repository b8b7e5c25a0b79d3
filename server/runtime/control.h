// The control thread: it runs membership on a libevent loop of its own, so that busy workers cannot
// starve probes. It owns the gossip socket, runs the peer port's listener, looks up the seeds,
// and gives the node its views and its lease.
#pragma once

#include "server/cluster/membership/membership.h"
#include "server/config/options.h"
#include "server/net/peer/links.h"
#include "server/runtime/clock.h"

// What these point to must outlive the control thread. The array `workers` is copied.
struct control_config {
    const struct options *options;
    uint64_t id; // this node's member id, as the node and the transport have it
    const struct node_clock *clock;
    struct node *node;
    struct peer_transport *transport;
    struct peer_links *const *workers; // one for each of options->threads
};

struct control;

// Binds the peer port, UDP and TCP. On failure returns NULL, and appends the cause to `error`.
struct control *control_new(const struct control_config *config, struct buf *error);

// Starts the thread, which inherits the caller's signal mask. Call it after every worker_new.
bool control_start(struct control *control, struct buf *error);

// Ends the thread, once it has done what was asked of it, and closes the peer port. Call it when no
// other thread can call the functions below, and before node_free and peer_links_free. Accepts
// NULL, and a control that never started.
void control_free(struct control *control);

// Any thread may call the rest. None waits for the network.

// For cluster_io.suspect.
void control_suspect(struct control *control, uint64_t member_id, bool closed);

// Takes this node off the ring, so that it hands its slots over. Further calls do nothing.
void control_leave(struct control *control);

// Tells the peers that this node has left. Call it once node_stats.drained, or at the deadline.
// control_free may follow at once.
void control_depart(struct control *control);

// As membership_members, membership_events and membership_stats. The caller frees the arrays.
struct member_status *control_members(struct control *control, size_t *count);
struct member_event *control_events(struct control *control, size_t *count);
struct membership_stats control_stats(struct control *control);
