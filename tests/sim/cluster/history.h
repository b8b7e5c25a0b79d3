// What the clients of a run asked and were told, and what was being done to the cluster meanwhile.
//
// A request is written down as the calls that it amounts to, each on one key: a GETSET is a read
// and then a write, and a flush removes each key that it covers. One that surely did nothing is not
// written down.
#pragma once

#include "tests/sim/cluster/keys.h"

enum {
    MAX_WINDOWS = 32,
    VALUE_ANY = -2,  // the key was there, and its value was not asked for
    EXPIRY_ANY = -2, // not told, or taken over from an item that was not seen
    MOMENT_SHIFT = 24,
    MOMENTS_PER_REQUEST = 16,
};

enum call_kind {
    CALL_READ,
    CALL_WRITE,
    CALL_REMOVE,
    CALL_RETIME,     // changes the expiry of `value`
    CALL_INVALIDATE, // marks the item as stale
    CALL_ADD,
    CALL_DELAYED_FLUSH, // due at `expire_ms`
    CALL_EVICT,         // by one holder, or with the node of a transaction that had written it
};

struct call {
    enum call_kind kind;
    unsigned key, host;
    uint64_t client; // a connection, or 0 for none
    // Moments are milliseconds with a count below MOMENT_SHIFT, which orders those of one.
    uint64_t began;
    uint64_t over; // it takes no effect after this moment; usually that of its answer
    int64_t began_ms, ended_ms;
    bool sure;      // it was acknowledged; otherwise it may or may not take effect
    bool abandoned; // its client's node ended first
    bool fleeting;  // it took no effect in the end, but a read may have seen it until it was over
    bool flushes;   // a removal that comes from a flush

    int64_t value;     // an id, a count, VALUE_ANY, or 0 for a miss
    int64_t expire_ms; // on the world's clock, 0 for never, or EXPIRY_ANY
    uint64_t token;    // the CAS token that goes with the value, or 0

    // Of a read.
    bool consumes;   // its operation replaced or removed the value
    bool firm;       // it is part of a write, so every copy has what it saw
    bool says_fresh; // memcached's stale bit was asked for, and was off
    size_t watched;  // it passed a check against the read with this index plus 1

    size_t rank; // the checker's: its place among the calls on its key
};

enum window_kind {
    WINDOW_PARTITION, // with its healing
    WINDOW_LOSS,      // every copy of a slot may go
    WINDOW_AILING,    // the clients of `host` may get errors, or wait
    WINDOW_MERGING,   // a read that has waited may be answered as a miss
};

// A time during which some promise is suspended.
struct window {
    enum window_kind kind;
    int64_t from_ms, until_ms;
    unsigned host;
    bool keeps_flushes; // a slot that starts empty can learn of a delayed flush from another
    // Of a partition. From the network's return until the window ends, a call may reach any side.
    uint8_t sides[MAX_HOSTS];
    int64_t healed_ms;
    bool only_merges; // no failover is under way by then, so reads wait for nothing else
};

struct history {
    struct world *world;
    struct call *calls;
    size_t count;
    uint64_t moment;
    int64_t last_value; // id

    struct window windows[MAX_WINDOWS];
    size_t window_count;
    bool evicts;           // memory is too small for the keys
    bool always_answers;   // promises 4, 6 and 7 apply
    int64_t slowest_ms;    // and allow a request this long, or 0 for any time
    int64_t killed_ms;     // when the last node was, in a story that times each kill
    bool has_lossy_member; // that may stay, though a trip to it can take seconds
    int64_t longest_ms;    // that one has taken to which they apply
    char bad_answer[160];  // the first breach of them, or ""
    int64_t ttl_error_ms;
};

// Returns the first of MOMENTS_PER_REQUEST new moments.
uint64_t history_moment(struct history *history);

// The pointer lasts until the next call is added.
struct call *history_add(struct history *history, struct call call);

// Adds a call that no client made, and that takes no time.
struct call *history_add_event(struct history *history, enum call_kind kind, unsigned key,
                               unsigned host);

// Begins a window, which lasts until the cluster has settled unless it is ended before.
struct window *history_open(struct history *history, enum window_kind kind);

// Ends the windows, and the calls of nodes that are gone.
void history_note_settled(struct history *history);

// A side of the partition died whole, so its writes may be gone.
void history_forget_side(struct history *history, const struct window *window, unsigned side);

static inline bool window_overlaps(const struct window *window, int64_t from_ms, int64_t until_ms) {
    return from_ms <= window->until_ms && until_ms >= window->from_ms;
}

// Whether a window of this kind overlaps the time.
bool history_during(const struct history *history, enum window_kind kind, int64_t from_ms,
                    int64_t until_ms);

// Whether a partition may have kept the two from each other.
bool history_apart(const struct history *history, const struct call *a, const struct call *b);

// Whether `b` sees `a`, if that takes effect at all: it was over first, or pipelined first.
static inline bool history_ordered(const struct history *history, const struct call *a,
                                   const struct call *b) {
    bool pipelined = a->sure && a->client && a->client == b->client && a->began < b->began;
    return (a->over < b->began || pipelined) && !history_apart(history, a, b);
}

// Equal for equal histories.
uint64_t history_digest(const struct history *history);
