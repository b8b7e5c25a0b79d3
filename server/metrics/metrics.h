// What a node counts, and the table through which every protocol shows it.
// To add a figure, add a row to metrics_table.h.
#pragma once

#include "server/cluster/membership/membership.h"
#include "server/cluster/node.h"
#include "server/metrics/command_stats.h"
#include "server/metrics/hot_keys.h"
#include "server/metrics/metrics_table.h"
#include "server/metrics/rate.h"

#include <stdalign.h>
#include <stdatomic.h>

enum counter {
#define AS_ID(id, ...) COUNTER_##id,
    WORKER_METRICS(AS_ID) COUNTER_COUNT
#undef AS_ID
};

enum latency_kind {
    LATENCY_LOCAL,  // answered in the turn that read it
    LATENCY_REMOTE, // waited for another node: the owner, or a copy
    LATENCY_KINDS,
};

// Bucket i counts times of at most LATENCY_FIRST_US << i. The last has no bound.
enum {
    LATENCY_FIRST_US = 16,
    LATENCY_BUCKETS = 21,
};

// The counters whose recent rates are kept.
enum rate_kind {
    RATE_REQUESTS,
    RATE_BYTES_READ,
    RATE_BYTES_WRITTEN,
    RATE_KINDS,
};

// One worker's figures, on cache lines of their own. Only that worker writes them. Any thread may
// read.
struct counters {
    alignas(64) _Atomic uint64_t values[COUNTER_COUNT];
    _Atomic uint64_t latency_buckets[LATENCY_KINDS][LATENCY_BUCKETS];
    _Atomic uint64_t latency_sum_us[LATENCY_KINDS];
    struct hot_keys hot_keys;
    struct rate rates[RATE_KINDS];
    struct command_stats commands;
};

struct counters *counters_new(uint64_t seed);  // NULL when memory has run out
void counters_free(struct counters *counters); // accepts NULL

static inline void counters_add(struct counters *counters, enum counter which, uint64_t amount) {
    counter_cell_add(&counters->values[which], amount);
}

// For gauges. Sums wrap, so one worker may subtract what another added.
static inline void counters_subtract(struct counters *counters, enum counter which,
                                     uint64_t amount) {
    counter_cell_add(&counters->values[which], 0 - amount);
}

// Records that `requests` requests each took `elapsed_us`, from being read to being answered.
// Meant for a batch at a time, with the times that the turn has read anyway.
void counters_add_latency(struct counters *counters, enum latency_kind kind, uint64_t elapsed_us,
                          uint64_t requests);

// Call it a few times a second.
void counters_sample_rates(struct counters *counters, int64_t now_ms);

// A node's figures at one moment. To take one: snapshot_begin, fill in `run_id`, `node`, `gossip`,
// `resident_bytes` and `log_dropped_lines`, and then the other snapshot_ functions.
struct snapshot {
    int64_t now_ms;  // on the node's clock
    uint64_t run_id; // the member's id, which is new at each start
    uint64_t uptime_s;
    uint64_t resident_bytes;
    uint64_t log_dropped_lines;
    uint64_t cpu_user_us, cpu_system_us;
    struct node_stats node;
    struct membership_stats gossip;

    uint64_t counters[COUNTER_COUNT];
    uint64_t latency_buckets[LATENCY_KINDS][LATENCY_BUCKETS];
    uint64_t latency_sum_us[LATENCY_KINDS];
    uint64_t per_second[RATE_KINDS];
    struct hot_key_list hot_keys; // as asked for by this node's clients

    uint64_t ring_members;
    uint64_t ring_checksum; // not in the table, since it is no quantity: show it as 16 hex digits
    bool leaving;
    bool is_aside;
    enum aside_reason aside;
};

// Zeroes the snapshot, and reads the process's CPU time.
void snapshot_begin(struct snapshot *snapshot, int64_t now_ms, int64_t started_ms);
void snapshot_add_counters(struct snapshot *snapshot, struct counters *counters); // each worker's
void snapshot_set_view(struct snapshot *snapshot, const struct view *view);       // accepts NULL

enum metric_type {
    METRIC_COUNTER, // only rises
    METRIC_GAUGE,
};

struct metric {
    const char *name;    // /metrics puts ringcache_ before it, and _total after a counter's
    const char *section; // of INFO: server, clients, memory, stats or ring
    const char *help;
    enum metric_type type;
    size_t offset, size; // in struct snapshot
};

enum {
#define AS_ONE(...) +1
    METRIC_ROWS = COUNTER_COUNT NODE_METRICS(AS_ONE)
#undef AS_ONE
};

extern const struct metric metrics[METRIC_ROWS];
extern const size_t metric_count;

uint64_t metric_value(const struct metric *metric, const struct snapshot *snapshot);
