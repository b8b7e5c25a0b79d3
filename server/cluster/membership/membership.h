// Finds out who is in the cluster, and publishes views. docs/membership.md gives the protocol.
// It does no I/O and reads no clock, and the same calls always lead to the same actions.
//
// One thread calls it. A turn is:
//   1. read the clock, once
//   2. pass on every datagram that is waiting, and whatever else has happened
//   3. membership_tick, which says when the next turn is due
#pragma once

#include "common/buf.h"
#include "common/log.h"
#include "server/cluster/base/view.h"
#include "server/cluster/base/vitals.h"

enum {
    MEMBERSHIP_TICK_MS = 100,   // the longest time between turns
    MEMBERSHIP_LEASE_MS = 1000, // a longer gap than this is a stall, and starts a new stall_epoch
    MEMBERSHIP_SILENCE_MS = 1600,
    MEMBERSHIP_EXCHANGE_TIMEOUT_MS = 2000,
    MEMBERSHIP_CLUSTER_BYTES = 64, // includes the NUL
    MEMBERSHIP_DATAGRAM_BYTES = 1200,
    MEMBERSHIP_STREAM_BYTES = 2 << 20, // the longest answer in an exchange
    MEMBERSHIP_MAX_SEEDS = 1024,
    MEMBERSHIP_MAX_EVENTS = 128,
};

// A peer port.
struct gossip_address {
    char host[MEMBER_HOST_BYTES]; // numeric, with no brackets
    uint16_t port;
};

// One request and its answer, over a TCP connection of their own.
struct gossip_exchange {
    struct gossip_address to;
    uint64_t member_id; // 0 for a seed
    int64_t started_ms;
};

enum exchange_result {
    EXCHANGE_ANSWERED,
    EXCHANGE_REFUSED, // nothing listens there, or a node of another cluster
    EXCHANGE_BROKEN,  // connected, but closed with no answer
    EXCHANGE_SILENT,  // timed out or unreachable; reporting this is optional
};

// None of these may call membership. Pointers are borrowed for the call, except the view.
struct membership_io {
    void *context;
    // Sends a datagram to a member's host and peer port. Whoever is there now, whatever its id,
    // gives it to membership_receive.
    void (*send)(void *context, const struct member *to, struct bytes datagram);
    // Starts an exchange. The far end gives `request` to membership_serve, and the outcome comes
    // back through membership_exchanged, with a copy of `exchange`.
    void (*exchange)(void *context, const struct gossip_exchange *exchange, struct bytes request);
    // Hands over one reference to a new view: node_set_view.
    void (*view)(void *context, struct view *view);
    // Renews the lease, after any view that has the stall epoch: node_set_awake. With an
    // `until_ms` of 0 it ends the lease, which must have taken effect when it returns.
    void (*awake)(void *context, uint32_t stall_epoch, int64_t until_ms);
    // May be NULL.
    void (*log)(void *context, enum log_level level, const char *text);
};

struct membership_config {
    struct member self;
    const char *cluster; // copied
    struct ring_shape shape;
    unsigned quorum;
    uint64_t seed;  // of its random choices
    bool resolving; // publish no view until there are seeds, or a member has made contact
};

struct membership;

// `now_ms`, here and below, is the node's clock. Sends nothing before the first tick.
struct membership *membership_new(const struct membership_config *config,
                                  const struct membership_io *io, int64_t now_ms);
void membership_free(struct membership *m);

// Replaces the addresses to join through. They may include this node and nodes that are down.
void membership_set_seeds(struct membership *m, int64_t now_ms, const struct gossip_address *seeds,
                          size_t count);

// Takes a datagram. One that was meant for another id may be answered, but changes nothing.
void membership_receive(struct membership *m, int64_t now_ms, struct bytes datagram);

// Takes the request of an exchange. If it appends nothing to `reply`, close the connection.
void membership_serve(struct membership *m, int64_t now_ms, struct bytes request,
                      struct buf *reply);

// Takes the outcome of an exchange. `reply` is empty unless it was answered.
void membership_exchanged(struct membership *m, int64_t now_ms,
                          const struct gossip_exchange *exchange, enum exchange_result result,
                          struct bytes reply);

// Probes a member now, as cluster_io.suspect asks.
void membership_suspect(struct membership *m, int64_t now_ms, uint64_t member_id, bool closed);

// Takes node_read_vitals, once in each turn. Returns the time for node_check_channels.
int64_t membership_take_vitals(struct membership *m, int64_t now_ms, const struct vitals *vitals);

// Marks this node as leaving, which takes it off the ring but not out of the view.
void membership_leave(struct membership *m, int64_t now_ms);

// Tells the peers that this node has left. It sends before it returns, and publishes no more.
void membership_depart(struct membership *m, int64_t now_ms);

// Ends a turn: probes, spreads news, publishes the view if it changed, and renews the lease.
// Returns when the next turn is due, at most MEMBERSHIP_TICK_MS from now. Cheap if nothing is due.
int64_t membership_tick(struct membership *m, int64_t now_ms);

// This node, the members of its view, and those that have gone from it, sorted by name.
// The caller frees the array.
struct member_status *membership_members(const struct membership *m, size_t *count);

// The last MEMBERSHIP_MAX_EVENTS events at most, the oldest first. The caller frees the array.
struct member_event *membership_events(const struct membership *m, size_t *count);

// Totals since the start, but for `aside` and `health`. Bytes are those of messages, on UDP and
// TCP.
struct membership_stats {
    uint64_t sent_messages, sent_bytes;
    uint64_t received_messages, received_bytes;
    uint64_t refused_messages; // malformed, or not meant for this cluster or node
    uint64_t suspicions, deaths, stalls, views;
    uint64_t set_asides;     // of this node
    enum aside_reason aside; // why it is set aside now
    uint64_t missing;        // now: see view.missing
    uint64_t events;         // the number of the newest
    unsigned health;         // 0 is well; a higher one makes this node slower to accuse
    bool awaiting_dns;       // now: it has no view, since it has no seed and knows no member
    bool seed_answered;      // another node has answered at a seed's address, if only to refuse
};

struct membership_stats membership_stats(const struct membership *m);

// How many seeds there are besides this node, and the first of them. 0 once any has answered.
size_t membership_silent_seeds(const struct membership *m, struct gossip_address *first);
