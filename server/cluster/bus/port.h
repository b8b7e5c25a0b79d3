// One destination of the broker's posts: a worker of this node, or a peer. Only for worker 0.
//
// Posts are counted in bytes. Each batch ends with a mark, which the other end answers once all
// before it has reached its subscribers' buffers. That gives acknowledgement and flow control
// alike.
#pragma once

#include "server/cluster/bus/bus.h"
#include "server/cluster/bus/topics.h"
#include "server/cluster/link/channel.h"

// Something that waits for ports.
struct port_waiter {
    unsigned due;    // how many have yet to answer
    bool has_failed; // one of them never will, though its peer may be serving
    void (*finish)(struct port_waiter *waiter);
};

struct port {
    struct topic_member member;
    struct channel *channel; // NULL for a worker
    unsigned worker;

    struct buf posts; // of this turn
    bool wants_mark;
    uint64_t sent_bytes, done_bytes;
    struct buf waits; // struct port_wait, from `first_wait` on
    size_t first_wait;

    // The broker's.
    uint64_t last_routed;                    // the number of the last message that it got
    uint64_t welcome_bytes, published_bytes; // positions after its welcome, and its last message
    bool has_missed;                         // its welcome said so
    bool owes_doubt;                         // news of changed keys was left out, for lack of room
    // The peer's latest mark, if that is not yet taken up.
    bool has_asked;
    struct post asked;
    bool has_left;     // it owns no slot any more
    uint64_t deaths;   // as in the last view that had it
    int64_t heard_ms;  // all that it had to say by then has come
    int64_t pinged_ms; // when the last mark went
};

void port_init(struct port *port, struct channel *channel, unsigned worker);

// Ends its waits. With `waives` they succeed.
void port_end(struct port *port, bool waives);

static inline uint64_t port_backlog_bytes(const struct port *port) {
    return port->sent_bytes + port->posts.size - port->done_bytes;
}

// Once `done_bytes` has reached this, all that was sent so far is done.
static inline uint64_t port_position(const struct port *port) {
    return port->sent_bytes + port->posts.size + 1;
}

// Adds a post, and asks for a mark after it.
void port_send(struct port *port, const struct post *post);

// Counts work that the other end will have as so many bytes, so that flow control bounds that too.
static inline void port_charge(struct port *port, size_t bytes) {
    port->sent_bytes += bytes;
}

// Has `waiter` wait until all that was sent so far is done.
void port_await(struct port *port, struct port_waiter *waiter);

// Takes the answer to a mark.
void port_take_done(struct port *port, const struct post *done, int64_t now_ms);

// Sends this turn's posts.
void port_flush(struct port *port, struct bus *bus, int64_t now_ms);
