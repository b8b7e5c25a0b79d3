// What the clients of a run asked and were told, and what was being done to the cluster meanwhile.
#pragma once

#include "tests/sim/cluster/world.h"

enum {
    // Keys below HOT_KEYS get every kind of write, and COUNTER_KEYS more only increments. The rest
    // are written once, at the start.
    HOT_KEYS = 24,
    COUNTER_KEYS = 4,
    FIRST_COLD_KEY = HOT_KEYS + COUNTER_KEYS,
    ALL_KEYS = FIRST_COLD_KEY + 60,
    MAX_WINDOWS = 64,
    HEALING_MS = 5000,
};

enum call_kind {
    CALL_GET,
    CALL_SET,
    CALL_DELETE,
    CALL_EXPIRE,
    CALL_INCR
};

enum call_outcome {
    OUTCOME_UNKNOWN, // it may take effect at any time, or never
    OUTCOME_DONE,
    OUTCOME_REFUSED, // it has no effect
};

struct call {
    enum call_kind kind;
    enum call_outcome outcome;
    enum op_status status;
    bool answered; // false if the client's own node ended first
    unsigned key, host;
    uint64_t client;
    // Moments count calls and answers, so they order those within one millisecond too.
    uint64_t began, ended;
    int64_t began_ms, ended_ms;
    // What a set wrote, which is its own index plus 1; or what came back, with 0 for a miss.
    int64_t value;
    int64_t ttl_ms;
};

// A time during which some promise is suspended.
struct window {
    int64_t from_ms, until_ms;
    // Of a partition. From the network's return until the window ends, a call may reach any side.
    uint8_t sides[MAX_HOSTS];
    int64_t healed_ms;
};

struct windows {
    struct window all[MAX_WINDOWS];
    size_t count;
};

struct history {
    struct call *calls;
    size_t count;
    uint64_t moments;

    struct windows partitions;  // with their healing; only those that split the cluster's service
    struct windows failures;    // a write may get an error; a request may be slow
    bool keeps_hot, keeps_cold; // the run stays within what promise 2, or promise 3, allows
    bool always_answers;        // promise 4 applies
    int64_t slowest_ms;         // and allows a request this long, or 0 for any time
    int64_t ttl_error_ms;
};

// Holds the calls to the promises, and reports the first breach as the world's violation.
void history_check(const struct history *history, struct world *world);

// Equal for equal histories.
uint64_t history_digest(const struct history *history);
