// Workers' counters, their sum in a snapshot, and the table of figures.
#include "server/metrics/metrics.h"

#include "common/util.h"

#include <sys/resource.h>

#define NODE_ROW(field, name, type, section, help)                                                 \
    {name,                                                                                         \
     section,                                                                                      \
     help,                                                                                         \
     METRIC_##type,                                                                                \
     offsetof(struct snapshot, field),                                                             \
     sizeof(((struct snapshot *)NULL)->field)},
#define WORKER_ROW(id, ...) NODE_ROW(counters[COUNTER_##id], __VA_ARGS__)

const struct metric metrics[] = {WORKER_METRICS(WORKER_ROW) NODE_METRICS(NODE_ROW)};
const size_t metric_count = COUNT_OF(metrics);

#define CHECK_SIZE(field, name, ...)                                                               \
    _Static_assert(sizeof(((struct snapshot *)NULL)->field) == sizeof(uint64_t) ||                 \
                       sizeof(((struct snapshot *)NULL)->field) == sizeof(bool),                   \
                   name " must be a uint64_t or a bool");
NODE_METRICS(CHECK_SIZE)

uint64_t metric_value(const struct metric *metric, const struct snapshot *snapshot) {
    const void *field = (const char *)snapshot + metric->offset;
    return metric->size == sizeof(bool) ? *(const bool *)field : *(const uint64_t *)field;
}

struct counters *counters_new(uint64_t seed) {
    struct counters *counters = aligned_alloc(alignof(struct counters), sizeof *counters);
    if (counters) {
        memset(counters, 0, sizeof *counters);
        hot_keys_init(&counters->hot_keys, seed);
    }
    return counters;
}

void counters_free(struct counters *counters) {
    if (counters) {
        hot_keys_destroy(&counters->hot_keys);
        free(counters);
    }
}

void counters_add_latency(struct counters *counters, enum latency_kind kind, uint64_t elapsed_us,
                          uint64_t requests) {
    unsigned bucket = 0;
    while (bucket < LATENCY_BUCKETS - 1 && elapsed_us > (uint64_t)LATENCY_FIRST_US << bucket) {
        bucket++;
    }
    counter_cell_add(&counters->latency_buckets[kind][bucket], requests);
    counter_cell_add(&counters->latency_sum_us[kind], elapsed_us * requests);
}

void counters_sample_rates(struct counters *counters, int64_t now_ms) {
    static const enum counter SOURCES[RATE_KINDS] = {[RATE_REQUESTS] = COUNTER_REQUESTS,
                                                     [RATE_BYTES_READ] = COUNTER_BYTES_READ,
                                                     [RATE_BYTES_WRITTEN] = COUNTER_BYTES_WRITTEN};
    for (unsigned kind = 0; kind < RATE_KINDS; kind++) {
        rate_sample(&counters->rates[kind], counter_cell_read(&counters->values[SOURCES[kind]]),
                    now_ms);
    }
}

static uint64_t microseconds(struct timeval time) {
    return (uint64_t)time.tv_sec * 1000000 + (uint64_t)time.tv_usec;
}

void snapshot_begin(struct snapshot *snapshot, int64_t now_ms, int64_t started_ms) {
    memset(snapshot, 0, sizeof *snapshot);
    snapshot->now_ms = now_ms;
    snapshot->uptime_s = (uint64_t)MAX_OF(now_ms - started_ms, 0) / 1000;
    struct rusage usage;
    if (getrusage(RUSAGE_SELF, &usage) == 0) {
        snapshot->cpu_user_us = microseconds(usage.ru_utime);
        snapshot->cpu_system_us = microseconds(usage.ru_stime);
    }
}

static void add_cells(uint64_t *sums, _Atomic uint64_t *cells, size_t count) {
    for (size_t i = 0; i < count; i++) {
        sums[i] += atomic_load_explicit(&cells[i], memory_order_relaxed);
    }
}

void snapshot_add_counters(struct snapshot *snapshot, struct counters *counters) {
    add_cells(snapshot->counters, counters->values, COUNTER_COUNT);
    add_cells(snapshot->latency_sum_us, counters->latency_sum_us, LATENCY_KINDS);
    for (unsigned kind = 0; kind < LATENCY_KINDS; kind++) {
        add_cells(snapshot->latency_buckets[kind], counters->latency_buckets[kind],
                  LATENCY_BUCKETS);
    }
    for (unsigned kind = 0; kind < RATE_KINDS; kind++) {
        snapshot->per_second[kind] += counter_cell_read(&counters->rates[kind].per_second);
    }
    hot_keys_read(&counters->hot_keys, snapshot->now_ms, &snapshot->hot_keys);
}

void snapshot_set_view(struct snapshot *snapshot, const struct view *view) {
    // Membership decides before the view shows it, so the node is back only when both say so.
    snapshot->aside = snapshot->gossip.aside;
    if (view && !snapshot->aside) {
        snapshot->aside = view->members[view->self].aside;
    }
    snapshot->is_aside = snapshot->aside != ASIDE_NONE;
    if (!view) {
        return;
    }
    for (unsigned i = 0; i < view->count; i++) {
        snapshot->ring_members += member_is_on_ring(&view->members[i]);
    }
    snapshot->ring_checksum = ring_checksum(view->ring);
    snapshot->leaving = view->members[view->self].leaving;
}
