// Passes each key's operations to its history, checks counters, and keeps the faults' windows.
#include "deploy/ringctl/chaos/checker.h"

#include "common/util.h"
#include "deploy/ringctl/chaos/history.h"

#include <stdlib.h>

struct counter {
    uint64_t acknowledged; // increments
    uint64_t highest;      // result of one
    uint64_t possible;     // increments begun and not known to have failed
    struct counter_mark mark;
};

struct checker {
    struct checker_config config;
    struct history *keys;
    struct counter *counters; // a generation before the first fault window, and one after each
    struct fault_windows windows;
    uint64_t last_value;
    bool is_short;
};

struct checker *checker_new(struct checker_config config) {
    struct checker *checker = must_calloc(1, sizeof *checker);
    checker->config = config;
    checker->keys = must_calloc(config.keys, sizeof *checker->keys);
    checker->counters = must_calloc(config.counters, sizeof *checker->counters);
    return checker;
}

void checker_free(struct checker *checker) {
    for (unsigned i = 0; i < checker->config.keys; i++) {
        history_free(&checker->keys[i]);
    }
    free(checker->windows.all);
    free(checker->counters);
    free(checker->keys);
    free(checker);
}

static struct counter *counter_of(struct checker *checker, const struct operation *op) {
    return &checker->counters[op->generation * checker->config.counters + op->key];
}

void checker_begin(struct checker *checker, struct operation *op, int64_t now_us) {
    op->start_us = now_us;
    op->value = ++checker->last_value;
    if (op->kind < OPERATION_INCREMENT) {
        history_begin(&checker->keys[op->key], op);
        return;
    }
    const struct fault_windows *windows = &checker->windows;
    // A fault may reset counters, so a fresh set comes into use once its window has ended.
    op->generation =
        windows->count - (windows->count && now_us <= windows->all[windows->count - 1].until_us);
    struct counter *counter = counter_of(checker, op);
    op->floor = MAX_OF(counter->acknowledged, counter->highest);
    op->acknowledged = counter->acknowledged;
    op->mark = counter->mark;
    counter->possible += op->kind == OPERATION_INCREMENT;
}

static bool evicts(const struct checker *checker, enum eviction eviction) {
    return checker->config.full && checker->config.eviction == eviction;
}

// Every holder has the mark's result, a later one, or nothing. So the counter has either gone on
// from the mark, or been evicted and begun again, and in both cases only by increments that may
// have come after the mark.
static enum finding judge_evictable(const struct counter *counter, const struct operation *op,
                                    uint64_t value) {
    bool increment = op->kind == OPERATION_INCREMENT;
    uint64_t since_mark = counter->possible - op->mark.acknowledged;
    if (value >= op->mark.value + increment) {
        return value <= op->mark.value + since_mark ? FINDING_NONE : FINDING_COUNTER;
    }
    return value <= since_mark ? FINDING_EVICTED : FINDING_COUNTER;
}

static enum finding end_on_counter(struct checker *checker, const struct operation *op,
                                   int64_t now_us) {
    struct counter *counter = counter_of(checker, op);
    bool increment = op->kind == OPERATION_INCREMENT;
    if (op->outcome == OPERATION_FAILED || op->outcome == OPERATION_UNKNOWN) {
        counter->possible -= increment && op->outcome == OPERATION_FAILED;
        return FINDING_NONE;
    }
    uint64_t value = op->outcome == OPERATION_MISS ? 0 : op->value;
    if (increment) {
        counter->acknowledged++;
        counter->highest = MAX_OF(counter->highest, value);
        counter->mark = (struct counter_mark){value, op->acknowledged + 1};
    }
    if (op->outcome == OPERATION_MISS &&
        fault_windows_merge_held_up(&checker->windows, op->start_us, now_us)) {
        return FINDING_NONE;
    }
    bool may_be_reset = op->generation < checker->windows.count;
    if (evicts(checker, EVICTION_ALL) && !may_be_reset && value <= counter->possible) {
        return judge_evictable(counter, op, value);
    }
    bool too_low = value < op->floor + increment && !may_be_reset;
    return too_low || value > counter->possible ? FINDING_COUNTER : FINDING_NONE;
}

enum finding checker_end(struct checker *checker, const struct operation *op, int64_t now_us) {
    if (op->kind >= OPERATION_INCREMENT) {
        return end_on_counter(checker, op, now_us);
    }
    struct history *history = &checker->keys[op->key];
    bool may_be_evicted =
        evicts(checker, EVICTION_ALL) ||
        (evicts(checker, EVICTION_EXPIRING) && history_may_expire(history, &checker->windows, op));
    enum finding finding = history_end(history, &checker->windows, op, now_us);
    return finding == FINDING_LOST && may_be_evicted ? FINDING_EVICTED : finding;
}

void checker_note_short(struct checker *checker, bool is_short) {
    checker->is_short = is_short;
}

static void add_window(struct checker *checker, struct fault_window window) {
    struct fault_windows *windows = &checker->windows;
    window.recovered_us = window.until_us = window.settled_us = NEVER;
    windows->all = must_realloc(windows->all, (windows->count + 1) * sizeof window);
    windows->all[windows->count++] = window;

    size_t each = checker->config.counters;
    checker->counters =
        must_realloc(checker->counters, (windows->count + 1) * each * sizeof(struct counter));
    for (size_t i = 0; i < each; i++) {
        checker->counters[windows->count * each + i] = (struct counter){0};
    }
}

void checker_split(struct checker *checker, const uint8_t sides[CHECKER_MAX_NODES],
                   int64_t now_us) {
    const struct checker_config *config = &checker->config;
    struct fault_window window = {.start_us = now_us,
                                  .split = true,
                                  .diverges = !config->quorum,
                                  .loses_keys = checker->is_short};
    unsigned sizes[CHECKER_SIDES + 1] = {0};
    for (unsigned node = 0; node < CHECKER_MAX_NODES; node++) {
        window.sides[node] = sides[node];
        sizes[sides[node]]++;
    }
    unsigned running = CHECKER_MAX_NODES - sizes[0];
    for (unsigned side = 1; side <= CHECKER_SIDES; side++) {
        window.whole[side] = running - sizes[side] < config->copies && !checker->is_short;
        if (config->quorum && sizes[side] >= config->quorum && window.whole[side]) {
            return; // one side serves and has every key: no promise is weaker
        }
    }
    add_window(checker, window);
}

void checker_fail(struct checker *checker, unsigned count, int64_t now_us) {
    if (count >= checker->config.copies || checker->is_short) {
        add_window(checker, (struct fault_window){.start_us = now_us, .loses_keys = true});
    }
}

void checker_heal(struct checker *checker, int64_t grace_us, int64_t now_us) {
    if (checker->windows.count) {
        struct fault_window *last = &checker->windows.all[checker->windows.count - 1];
        last->recovered_us = MIN_OF(last->recovered_us, now_us);
        last->until_us = MIN_OF(last->until_us, now_us + grace_us);
    }
}

void checker_recover(struct checker *checker, int64_t now_us) {
    checker_heal(checker, 0, now_us);
    if (checker->windows.count) {
        struct fault_window *last = &checker->windows.all[checker->windows.count - 1];
        last->settled_us = MIN_OF(last->settled_us, now_us);
    }
}
