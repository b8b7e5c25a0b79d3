// Turns the checker's operations into requests, and the replies into outcomes and totals.
#include "deploy/ringctl/chaos/checked_load.h"

#include "common/util.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

enum {
    KEY_BYTES = 40,
    SHOWN_OF_A_KIND = 5, // more are only counted
    VALUE_BYTES = 100,   // on average
    LARGE_VALUE_EVERY = 256,
    LARGE_VALUE_BYTES = 20000,
};

struct checked_load {
    struct timeline *timeline;
    const struct settings *settings;
    pthread_mutex_t lock; // guards the rest, and orders the times that the checker is given
    struct checker *checker;
    struct totals totals;
    int64_t now_us;
    // Errors are expected of operations that began before these times.
    int64_t down_until_us[CHECKER_MAX_NODES];
    int64_t no_quorum_until_us[CHECKER_MAX_NODES]; // on a side that is no quorum
    int64_t aside_until_us[CHECKER_MAX_NODES];     // back from a partition, and perhaps damped
    int64_t unknown_until_us;
    node_set cut_off;      // from the majority, by the latest partition
    node_set failed;       // or been cut off, at any time in the run
    node_set failed_again; // more than once
};

// Takes the lock, and returns a time later than any before.
static int64_t lock_and_tick(struct checked_load *load) {
    pthread_mutex_lock(&load->lock);
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    load->now_us = MAX_OF(load->now_us + 1, now.tv_sec * INT64_C(1000000) + now.tv_nsec / 1000);
    return load->now_us;
}

static void unlock(struct checked_load *load) {
    pthread_mutex_unlock(&load->lock);
}

struct checked_load *checked_load_new(const struct settings *settings, struct timeline *timeline) {
    struct checked_load *load = must_calloc(1, sizeof *load);
    load->timeline = timeline;
    load->settings = settings;
    load->checker =
        checker_new((struct checker_config){settings->keys, LOAD_COUNTERS, settings->copies,
                                            settings->quorum, settings->full, settings->eviction});
    pthread_mutex_init(&load->lock, NULL);
    return load;
}

void checked_load_free(struct checked_load *load) {
    pthread_mutex_destroy(&load->lock);
    checker_free(load->checker);
    free(load);
}

static size_t name_key(const struct operation *op, char name[KEY_BYTES]) {
    return op->kind >= OPERATION_INCREMENT
               ? snprintf(name, KEY_BYTES, "counter:%u:%u", op->generation, op->key)
               : snprintf(name, KEY_BYTES, "key:%u", op->key);
}

unsigned checked_load_slot_of(unsigned key) {
    char name[KEY_BYTES];
    return ring_slot_of(bytes_of(name, name_key(&(struct operation){.key = key}, name)));
}

// A value is its write's number, and then filling whose size and bytes follow from that.
static void append_value(const struct checked_load *load, struct buf *out, uint64_t value) {
    buf_printf(out, "%" PRIu64 ":", value);
    size_t mean_size = load->settings->full ? FULL_VALUE_BYTES : VALUE_BYTES;
    size_t size = value % LARGE_VALUE_EVERY ? value * 37 % (2 * mean_size) : LARGE_VALUE_BYTES;
    uint8_t *filling = buf_reserve(out, size);
    if (filling) {
        for (size_t i = 0; i < size; i++) {
            filling[i] = (uint8_t)(value + i);
        }
        out->size += size;
    }
}

// The number of the write that `request` read, or 0, which no write has, for a damaged value.
static uint64_t read_value(const struct checked_load *load, const struct ringcache_op *request) {
    uint64_t value = strtoull(request->result.value, NULL, 10);
    struct buf whole = {0};
    append_value(load, &whole, value);
    bool intact =
        whole.data &&
        bytes_equal(buf_bytes(&whole), bytes_of(request->result.value, request->result.value_size));
    buf_free(&whole);
    return intact && request->result.flags == (uint32_t)value ? value : 0;
}

static void take_result(const struct checked_load *load, struct operation *op,
                        const struct ringcache_op *request) {
    if (request->status != RINGCACHE_OK) {
        op->outcome = request->status == RINGCACHE_MISS              ? OPERATION_MISS
                      : request->status >= RINGCACHE_OUTCOME_UNKNOWN ? OPERATION_UNKNOWN
                                                                     : OPERATION_FAILED;
        return;
    }
    op->outcome = OPERATION_DONE;
    if (op->kind == OPERATION_GET) {
        op->value = read_value(load, request);
        op->ttl_ms = (int64_t)MIN_OF(request->result.ttl_ms, INT64_MAX >> 12);
    } else if (op->kind == OPERATION_COUNT) {
        op->value = strtoull(request->result.value, NULL, 10);
    } else if (op->kind == OPERATION_INCREMENT) {
        op->value = (uint64_t)request->result.number;
    }
}

static void show_finding(struct checked_load *load, enum finding finding,
                         const struct operation *op, const char *key) {
    unsigned node = op->node + 1;
    double age_s = (double)(load->now_us - op->start_us) / 1e6;
    if (finding == FINDING_STALE) {
        timeline_add(load->timeline, "STALE",
                     "%s through n%u gave write %" PRIu64 " with %" PRId64
                     " ms to live, overwritten before the read began %.3f s ago",
                     key, node, op->value, op->ttl_ms, age_s);
    } else if (finding == FINDING_LOST) {
        timeline_add(load->timeline, "LOST",
                     "%s through n%u was a miss, in a read that began %.3f s ago", key, node,
                     age_s);
    } else if (finding == FINDING_COUNTER) {
        uint64_t value = op->outcome == OPERATION_MISS ? 0 : op->value;
        timeline_add(load->timeline, "COUNTER",
                     "%s of %s through n%u gave %" PRIu64 ", after it had reached %" PRIu64,
                     op->kind == OPERATION_COUNT ? "a read" : "an increment", key, node, value,
                     load->settings->full && !load->settings->eviction ? op->mark.value
                                                                       : op->floor);
    }
}

static enum error_class classify(const struct checked_load *load, const struct operation *op,
                                 enum ringcache_status status) {
    bool may_add = op->kind == OPERATION_SET || op->kind == OPERATION_INCREMENT ||
                   (op->kind == OPERATION_TOUCH && !op->ttl_ms);
    if (status == RINGCACHE_NO_MEMORY && may_add && settings_fill_pinned(load->settings)) {
        return ERROR_NO_MEMORY;
    }
    if (op->start_us < load->down_until_us[op->node]) {
        return ERROR_NODE_DOWN;
    }
    if (op->outcome == OPERATION_UNKNOWN && op->start_us < load->unknown_until_us) {
        return ERROR_UNKNOWN;
    }
    if (op->start_us < load->no_quorum_until_us[op->node]) {
        return ERROR_NO_QUORUM;
    }
    // A node that is set aside refuses with the same status as one without a quorum.
    bool aside = status == RINGCACHE_NO_QUORUM && op->start_us < load->aside_until_us[op->node];
    return aside ? ERROR_SET_ASIDE : ERROR_UNEXPECTED;
}

static void count_result(struct checked_load *load, const struct operation *op,
                         const struct ringcache_op *request) {
    struct totals *totals = &load->totals;
    totals->operations++;
    totals->hits += op->kind == OPERATION_GET && op->outcome == OPERATION_DONE;
    totals->misses += op->kind == OPERATION_GET && op->outcome == OPERATION_MISS;
    enum finding finding = checker_end(load->checker, op, load->now_us);
    if (++totals->findings[finding] <= SHOWN_OF_A_KIND) {
        show_finding(load, finding, op, request->key);
    }
    if (RINGCACHE_IS_ERROR(request->status)) {
        enum error_class class = classify(load, op, request->status);
        if (++totals->errors[class] <= SHOWN_OF_A_KIND && class == ERROR_UNEXPECTED) {
            timeline_add(load->timeline, "ERROR", "a %s of %s through n%u, after %.3f s: %s",
                         request->kind == RINGCACHE_GET ? "read" : "write",
                         (const char *)request->key, op->node + 1,
                         (double)(load->now_us - op->start_us) / 1e6,
                         ringcache_status_text(request->status));
        }
    }
}

unsigned checked_load_run(struct checked_load *load, struct ringcache *client,
                          struct operation *ops, size_t count) {
    static const enum ringcache_kind kinds[] = {
        [OPERATION_GET] = RINGCACHE_GET,
        [OPERATION_SET] = RINGCACHE_SET,
        [OPERATION_DELETE] = RINGCACHE_DELETE,
        [OPERATION_TOUCH] = RINGCACHE_TOUCH,
        [OPERATION_INCREMENT] = RINGCACHE_INCREMENT,
        [OPERATION_COUNT] = RINGCACHE_GET,
    };
    int64_t now_us = lock_and_tick(load);
    for (size_t i = 0; i < count; i++) {
        checker_begin(load->checker, &ops[i], now_us);
    }
    unlock(load);

    struct ringcache_op requests[LOAD_BATCH_MAX];
    struct buf values[LOAD_BATCH_MAX];
    char keys[LOAD_BATCH_MAX][KEY_BYTES];
    for (size_t i = 0; i < count; i++) {
        values[i] = (struct buf){0};
        if (ops[i].kind == OPERATION_SET) {
            append_value(load, &values[i], ops[i].value);
        }
        requests[i] = (struct ringcache_op){.kind = kinds[ops[i].kind],
                                            .key = keys[i],
                                            .key_size = name_key(&ops[i], keys[i]),
                                            .value = values[i].data,
                                            .value_size = values[i].size,
                                            .ttl_ms = (uint64_t)ops[i].ttl_ms,
                                            .delta = 1,
                                            .flags = (uint32_t)ops[i].value};
    }
    ringcache_run(client, requests, count);

    unsigned errors = 0;
    lock_and_tick(load);
    for (size_t i = 0; i < count; i++) {
        take_result(load, &ops[i], &requests[i]);
        count_result(load, &ops[i], &requests[i]);
        errors +=
            RINGCACHE_IS_ERROR(requests[i].status) && requests[i].status != RINGCACHE_NO_MEMORY;
        buf_free(&values[i]);
    }
    unlock(load);
    return errors;
}

struct totals checked_load_totals(struct checked_load *load) {
    lock_and_tick(load);
    struct totals totals = load->totals;
    unlock(load);
    return totals;
}

void checked_load_note_short(struct checked_load *load, bool is_short) {
    lock_and_tick(load);
    checker_note_short(load->checker, is_short);
    unlock(load);
}

void checked_load_expect_down(struct checked_load *load, node_set nodes) {
    lock_and_tick(load);
    FOR_EACH_NODE(node, nodes) {
        load->down_until_us[node] = INT64_MAX;
    }
    unlock(load);
}

static void note_failures(struct checked_load *load, node_set nodes) {
    load->failed_again |= load->failed & nodes;
    load->failed |= nodes;
}

node_set checked_load_failed_again(struct checked_load *load) {
    lock_and_tick(load);
    node_set nodes = load->failed_again;
    unlock(load);
    return nodes;
}

void checked_load_fail(struct checked_load *load, node_set nodes) {
    checked_load_expect_down(load, nodes);
    checker_fail(load->checker, node_count(nodes), lock_and_tick(load));
    note_failures(load, nodes);
    if (node_count(nodes) >= load->settings->copies) {
        load->unknown_until_us = INT64_MAX;
    }
    unlock(load);
}

void checked_load_split(struct checked_load *load, const uint8_t sides[CHECKER_MAX_NODES]) {
    checker_split(load->checker, sides, lock_and_tick(load));
    unsigned sizes[CHECKER_SIDES + 1] = {0};
    for (unsigned node = 0; node < CHECKER_MAX_NODES; node++) {
        sizes[sides[node]]++;
    }
    load->cut_off = 0;
    for (unsigned node = 0; node < CHECKER_MAX_NODES; node++) {
        if (sides[node] && sizes[sides[node]] < load->settings->quorum) {
            load->no_quorum_until_us[node] = INT64_MAX;
        }
        bool in_majority = 2 * sizes[sides[node]] > CHECKER_MAX_NODES - sizes[0];
        load->cut_off |= sides[node] && !in_majority ? NODE_BIT(node) : 0;
    }
    note_failures(load, load->cut_off);
    load->unknown_until_us = INT64_MAX;
    unlock(load);
}

void checked_load_heal(struct checked_load *load, int64_t grace_ms) {
    checker_heal(load->checker, grace_ms * 1000, lock_and_tick(load));
    FOR_EACH_NODE(node, load->cut_off & load->failed_again) {
        load->aside_until_us[node] = INT64_MAX;
    }
    unlock(load);
}

void checked_load_recover(struct checked_load *load, node_set nodes) {
    int64_t now_us = lock_and_tick(load);
    checker_recover(load->checker, now_us);
    load->unknown_until_us = MIN_OF(load->unknown_until_us, now_us);
    FOR_EACH_NODE(node, nodes) {
        load->down_until_us[node] = MIN_OF(load->down_until_us[node], now_us);
        load->no_quorum_until_us[node] = MIN_OF(load->no_quorum_until_us[node], now_us);
        load->aside_until_us[node] = MIN_OF(load->aside_until_us[node], now_us);
    }
    unlock(load);
}
