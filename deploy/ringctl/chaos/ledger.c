// Turns the checker's acts into requests, and the replies into outcomes and totals.
#include "deploy/ringctl/chaos/ledger.h"

#include "common/util.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

enum {
    KEY_BYTES = 40,
    SHOWN_OF_A_KIND = 5, // more are only counted
    LARGE_VALUE_EVERY = 256,
    LARGE_VALUE_BYTES = 20000,
};

struct ledger {
    struct timeline *timeline;
    unsigned quorum;
    pthread_mutex_t lock; // guards the rest, and orders the times that the checker is given
    struct checker *checker;
    struct totals totals;
    int64_t now_us;
    // Errors are expected of operations that began before these times.
    int64_t down_until_us[CHECKER_MAX_NODES];
    int64_t outvoted_until_us[CHECKER_MAX_NODES]; // on a side that is no quorum
    int64_t failing_until_us;
};

// Takes the lock, and returns a time later than any before.
static int64_t enter(struct ledger *ledger) {
    pthread_mutex_lock(&ledger->lock);
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    ledger->now_us = MAX_OF(ledger->now_us + 1, now.tv_sec * INT64_C(1000000) + now.tv_nsec / 1000);
    return ledger->now_us;
}

static void leave(struct ledger *ledger) {
    pthread_mutex_unlock(&ledger->lock);
}

struct ledger *ledger_new(const struct settings *settings, struct timeline *timeline) {
    struct ledger *ledger = must_calloc(1, sizeof *ledger);
    ledger->timeline = timeline;
    ledger->quorum = settings->quorum;
    ledger->checker = checker_new((struct checker_config){settings->keys, LEDGER_COUNTERS,
                                                          settings->copies, settings->quorum});
    pthread_mutex_init(&ledger->lock, NULL);
    return ledger;
}

void ledger_free(struct ledger *ledger) {
    pthread_mutex_destroy(&ledger->lock);
    checker_free(ledger->checker);
    free(ledger);
}

static size_t name_key(const struct act *act, char name[KEY_BYTES]) {
    return act->kind >= ACT_INCREMENT
               ? snprintf(name, KEY_BYTES, "counter:%u:%u", act->generation, act->key)
               : snprintf(name, KEY_BYTES, "key:%u", act->key);
}

unsigned ledger_slot_of(unsigned key) {
    char name[KEY_BYTES];
    return ring_slot_of(bytes_of(name, name_key(&(struct act){.key = key}, name)));
}

// A value is its write's number, and then filling whose size and bytes follow from that.
static void append_value(struct buf *out, uint64_t value) {
    buf_printf(out, "%" PRIu64 ":", value);
    size_t size = value % LARGE_VALUE_EVERY ? value * 37 % 200 : LARGE_VALUE_BYTES;
    uint8_t *filling = buf_reserve(out, size);
    for (size_t i = 0; filling && i < size; i++) {
        filling[i] = (uint8_t)(value + i);
        out->size++;
    }
}

// The number of the write that `op` read. No write has the number 0, which a damaged value gives.
static uint64_t read_value(const struct ringcache_op *op) {
    uint64_t value = strtoull(op->result.value, NULL, 10);
    struct buf whole = {0};
    append_value(&whole, value);
    bool intact = whole.data &&
                  bytes_equal(buf_bytes(&whole), bytes_of(op->result.value, op->result.value_size));
    buf_free(&whole);
    return intact && op->result.flags == (uint32_t)value ? value : 0;
}

static void take_result(struct act *act, const struct ringcache_op *op) {
    if (op->status != RINGCACHE_OK) {
        act->outcome = op->status == RINGCACHE_MISS              ? ACT_MISS
                       : op->status >= RINGCACHE_OUTCOME_UNKNOWN ? ACT_UNKNOWN
                                                                 : ACT_FAILED;
        return;
    }
    act->outcome = ACT_DONE;
    if (act->kind == ACT_GET) {
        act->value = read_value(op);
        act->ttl_ms = (int64_t)MIN_OF(op->result.ttl_ms, INT64_MAX >> 12);
    } else if (act->kind == ACT_COUNT) {
        act->value = strtoull(op->result.value, NULL, 10);
    } else if (act->kind == ACT_INCREMENT) {
        act->value = (uint64_t)op->result.number;
    }
}

static void show_finding(struct ledger *ledger, enum finding finding, const struct act *act,
                         const char *key) {
    unsigned node = act->node + 1;
    double age_s = (double)(ledger->now_us - act->start_us) / 1e6;
    if (finding == FINDING_STALE) {
        timeline_add(ledger->timeline, "STALE",
                     "%s through n%u gave write %" PRIu64 " with %" PRId64
                     " ms to live, overwritten before the read began %.3f s ago",
                     key, node, act->value, act->ttl_ms, age_s);
    } else if (finding == FINDING_LOST) {
        timeline_add(ledger->timeline, "LOST",
                     "%s through n%u was a miss, in a read that began %.3f s ago", key, node,
                     age_s);
    } else if (finding == FINDING_COUNTER) {
        uint64_t value = act->outcome == ACT_MISS ? 0 : act->value;
        timeline_add(ledger->timeline, "COUNTER",
                     "%s of %s through n%u gave %" PRIu64 ", after it had reached %" PRIu64,
                     act->kind == ACT_COUNT ? "a read" : "an increment", key, node, value,
                     act->floor);
    }
}

static enum error_class classify(const struct ledger *ledger, const struct act *act) {
    if (act->start_us < ledger->down_until_us[act->node]) {
        return ERROR_NODE_DOWN;
    }
    if (act->outcome == ACT_UNKNOWN && act->start_us < ledger->failing_until_us) {
        return ERROR_UNKNOWN;
    }
    return act->start_us < ledger->outvoted_until_us[act->node] ? ERROR_NO_QUORUM
                                                                : ERROR_UNEXPECTED;
}

static void enter_result(struct ledger *ledger, const struct act *act,
                         const struct ringcache_op *op) {
    struct totals *totals = &ledger->totals;
    totals->operations++;
    totals->hits += act->kind == ACT_GET && act->outcome == ACT_DONE;
    totals->misses += act->kind == ACT_GET && act->outcome == ACT_MISS;
    enum finding finding = checker_end(ledger->checker, act, ledger->now_us);
    if (++totals->findings[finding] <= SHOWN_OF_A_KIND) {
        show_finding(ledger, finding, act, op->key);
    }
    if (RINGCACHE_IS_ERROR(op->status)) {
        enum error_class class = classify(ledger, act);
        if (++totals->errors[class] <= SHOWN_OF_A_KIND && class == ERROR_UNEXPECTED) {
            timeline_add(ledger->timeline, "ERROR", "a %s of %s through n%u, after %.3f s: %s",
                         op->kind == RINGCACHE_GET ? "read" : "write", (const char *)op->key,
                         act->node + 1, (double)(ledger->now_us - act->start_us) / 1e6,
                         ringcache_status_text(op->status));
        }
    }
}

unsigned ledger_run(struct ledger *ledger, struct ringcache *client, struct act *acts,
                    size_t count) {
    static const enum ringcache_kind kinds[] = {
        [ACT_GET] = RINGCACHE_GET,
        [ACT_SET] = RINGCACHE_SET,
        [ACT_DELETE] = RINGCACHE_DELETE,
        [ACT_TOUCH] = RINGCACHE_TOUCH,
        [ACT_INCREMENT] = RINGCACHE_INCREMENT,
        [ACT_COUNT] = RINGCACHE_GET,
    };
    int64_t now_us = enter(ledger);
    for (size_t i = 0; i < count; i++) {
        checker_begin(ledger->checker, &acts[i], now_us);
    }
    leave(ledger);

    struct ringcache_op ops[LEDGER_BATCH_MAX];
    struct buf values[LEDGER_BATCH_MAX];
    char keys[LEDGER_BATCH_MAX][KEY_BYTES];
    for (size_t i = 0; i < count; i++) {
        values[i] = (struct buf){0};
        if (acts[i].kind == ACT_SET) {
            append_value(&values[i], acts[i].value);
        }
        ops[i] = (struct ringcache_op){.kind = kinds[acts[i].kind],
                                       .key = keys[i],
                                       .key_size = name_key(&acts[i], keys[i]),
                                       .value = values[i].data,
                                       .value_size = values[i].size,
                                       .ttl_ms = (uint64_t)acts[i].ttl_ms,
                                       .delta = 1,
                                       .flags = (uint32_t)acts[i].value};
    }
    ringcache_run(client, ops, count);

    unsigned errors = 0;
    enter(ledger);
    for (size_t i = 0; i < count; i++) {
        take_result(&acts[i], &ops[i]);
        enter_result(ledger, &acts[i], &ops[i]);
        errors += RINGCACHE_IS_ERROR(ops[i].status);
        buf_free(&values[i]);
    }
    leave(ledger);
    return errors;
}

struct totals ledger_totals(struct ledger *ledger) {
    enter(ledger);
    struct totals totals = ledger->totals;
    leave(ledger);
    return totals;
}

void ledger_disturb(struct ledger *ledger, node_set nodes) {
    enter(ledger);
    FOR_EACH_NODE(node, nodes) {
        ledger->down_until_us[node] = INT64_MAX;
    }
    leave(ledger);
}

void ledger_fail(struct ledger *ledger, node_set nodes) {
    ledger_disturb(ledger, nodes);
    checker_fail(ledger->checker, node_count(nodes), enter(ledger));
    ledger->failing_until_us = INT64_MAX;
    leave(ledger);
}

void ledger_split(struct ledger *ledger, const uint8_t sides[CHECKER_MAX_NODES]) {
    checker_split(ledger->checker, sides, enter(ledger));
    unsigned sizes[CHECKER_SIDES + 1] = {0};
    for (unsigned node = 0; node < CHECKER_MAX_NODES; node++) {
        sizes[sides[node]]++;
    }
    for (unsigned node = 0; node < CHECKER_MAX_NODES; node++) {
        if (sides[node] && sizes[sides[node]] < ledger->quorum) {
            ledger->outvoted_until_us[node] = INT64_MAX;
        }
    }
    ledger->failing_until_us = INT64_MAX;
    leave(ledger);
}

void ledger_heal(struct ledger *ledger, int64_t grace_ms) {
    checker_heal(ledger->checker, grace_ms * 1000, enter(ledger));
    leave(ledger);
}

void ledger_calm(struct ledger *ledger, node_set nodes) {
    int64_t now_us = enter(ledger);
    checker_recover(ledger->checker, now_us);
    ledger->failing_until_us = MIN_OF(ledger->failing_until_us, now_us);
    FOR_EACH_NODE(node, nodes) {
        ledger->down_until_us[node] = MIN_OF(ledger->down_until_us[node], now_us);
        ledger->outvoted_until_us[node] = MIN_OF(ledger->outvoted_until_us[node], now_us);
    }
    leave(ledger);
}
