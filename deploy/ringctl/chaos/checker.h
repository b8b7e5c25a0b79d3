// Holds what clients saw to the promises. It is told when each operation begins and ends, and of
// the faults that weaken a promise. It does no I/O, and times given to it never go back.
// One thread at a time.
//
// One write overwrites another only if it began after the other was acknowledged. A write whose
// outcome is unknown is never overwritten, since it may take effect at any later time.
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    CHECKER_MAX_NODES = 32,
    CHECKER_SIDES = 3,
    CHECKER_EXPIRY_SLACK_US = 1000000,
    CHECKER_MERGE_WAIT_US = 200000, // a read that waits longer for a merge may be given a miss
};

enum operation_kind {
    OPERATION_GET,
    OPERATION_SET,
    OPERATION_DELETE,
    OPERATION_TOUCH,
    // These two are on counters, which are numbered apart from keys.
    OPERATION_INCREMENT, // by one
    OPERATION_COUNT,     // reads a counter
};

enum operation_outcome {
    OPERATION_DONE,
    OPERATION_MISS,
    OPERATION_FAILED,  // and changed nothing
    OPERATION_UNKNOWN, // a write that may or may not take effect
};

// An acknowledged increment, from which a counter that may be evicted is judged.
struct counter_mark {
    uint64_t value;        // its result
    uint64_t acknowledged; // increments that cannot come after it: itself, and those acknowledged
                           // before it began
};

// A request to one key or counter, from its choice to its outcome.
struct operation {
    // The caller sets these before checker_begin.
    enum operation_kind kind;
    unsigned key;
    unsigned node;  // that the client talks to
    int64_t ttl_ms; // to set or touch with; 0 for never. A get's result replaces it

    // checker_begin sets these.
    uint64_t value;      // unique, for a set to write. A read's or increment's result replaces it
    unsigned generation; // of a counter: a fault that may reset them starts a fresh set
    int64_t start_us;
    int64_t secured_us;       // when the key's newest set that all sides have began
    uint64_t floor;           // what a counter had reached at least
    uint64_t acknowledged;    // how many of its increments had been acknowledged
    struct counter_mark mark; // the last of those

    // The caller sets this before checker_end.
    enum operation_outcome outcome;
};

enum finding {
    FINDING_NONE,
    FINDING_STALE,   // an overwritten value or expiry, or one that nobody wrote
    FINDING_LOST,    // a miss where the key must be there
    FINDING_COUNTER, // an increment was lost, or applied twice
    // What a partition, or the failure of every copy, allows.
    FINDING_ALLOWED_STALE,
    FINDING_ALLOWED_MISS,
    FINDING_EVICTED, // in a full cache: a miss, or a counter that began again, for no other cause
    FINDING_KINDS,
};

// The nodes' --eviction.
enum eviction {
    EVICTION_ALL,
    EVICTION_EXPIRING,
    EVICTION_NONE,
    EVICTIONS,
};

struct checker_config {
    unsigned keys, counters; // all absent at first
    unsigned copies, quorum;
    bool full; // any key or counter that `eviction` allows may be evicted at any time
    enum eviction eviction;
};

struct checker;

struct checker *checker_new(struct checker_config config);
void checker_free(struct checker *checker);

void checker_begin(struct checker *checker, struct operation *op, int64_t now_us);
enum finding checker_end(struct checker *checker, const struct operation *op, int64_t now_us);

// Says, before a fault, whether some keys are short of copies, because those did not fit.
void checker_note_short(struct checker *checker, bool is_short);

// The next two start a fault, and checker_recover ends it. Faults do not overlap.

// `sides` gives each node's side, from 1 to CHECKER_SIDES, or 0 if it is not running.
void checker_split(struct checker *checker, const uint8_t sides[CHECKER_MAX_NODES], int64_t now_us);
// `count` nodes fail before repair ends.
void checker_fail(struct checker *checker, unsigned count, int64_t now_us);
// The network is back. The sides may differ for `grace_us` more, or until checker_recover.
void checker_heal(struct checker *checker, int64_t grace_us, int64_t now_us);
// Repair has ended.
void checker_recover(struct checker *checker, int64_t now_us);
