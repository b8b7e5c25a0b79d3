// Passes each key's operations to its history, checks counters, and keeps the list of lapses.
#include "deploy/ringctl/chaos/checker.h"

#include "common/util.h"
#include "deploy/ringctl/chaos/history.h"

#include <stdlib.h>

struct counter {
    uint64_t acknowledged; // increments
    uint64_t highest;      // result of one
    uint64_t possible;     // increments begun and not known to have failed
};

struct checker {
    struct checker_config config;
    struct history *keys;
    struct counter *counters; // a generation before the first lapse, and one after each
    struct lapses lapses;
    uint64_t last_value;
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
    free(checker->lapses.all);
    free(checker->counters);
    free(checker->keys);
    free(checker);
}

static struct counter *counter_of(struct checker *checker, const struct act *act) {
    return &checker->counters[act->generation * checker->config.counters + act->key];
}

void checker_begin(struct checker *checker, struct act *act, int64_t now_us) {
    act->start_us = now_us;
    act->value = ++checker->last_value;
    if (act->kind < ACT_INCREMENT) {
        history_begin(&checker->keys[act->key], act);
        return;
    }
    const struct lapses *lapses = &checker->lapses;
    act->generation =
        lapses->count - (lapses->count && now_us <= lapses->all[lapses->count - 1].until_us);
    struct counter *counter = counter_of(checker, act);
    act->floor = MAX_OF(counter->acknowledged, counter->highest);
    counter->possible += act->kind == ACT_INCREMENT;
}

static enum finding end_on_counter(struct checker *checker, const struct act *act) {
    struct counter *counter = counter_of(checker, act);
    bool increment = act->kind == ACT_INCREMENT;
    if (act->outcome == ACT_FAILED || act->outcome == ACT_UNKNOWN) {
        counter->possible -= increment && act->outcome == ACT_FAILED;
        return FINDING_NONE;
    }
    uint64_t value = act->outcome == ACT_MISS ? 0 : act->value;
    if (increment) {
        counter->acknowledged++;
        counter->highest = MAX_OF(counter->highest, value);
    }
    bool may_be_reset = act->generation < checker->lapses.count;
    bool too_low = value < act->floor + increment && !may_be_reset;
    return too_low || value > counter->possible ? FINDING_COUNTER : FINDING_NONE;
}

enum finding checker_end(struct checker *checker, const struct act *act, int64_t now_us) {
    return act->kind < ACT_INCREMENT
               ? history_end(&checker->keys[act->key], &checker->lapses, act, now_us)
               : end_on_counter(checker, act);
}

static void add_lapse(struct checker *checker, struct lapse lapse) {
    struct lapses *lapses = &checker->lapses;
    lapse.recovered_us = lapse.until_us = NEVER;
    lapses->all = must_realloc(lapses->all, (lapses->count + 1) * sizeof lapse);
    lapses->all[lapses->count++] = lapse;

    size_t each = checker->config.counters;
    checker->counters =
        must_realloc(checker->counters, (lapses->count + 1) * each * sizeof(struct counter));
    for (size_t i = 0; i < each; i++) {
        checker->counters[lapses->count * each + i] = (struct counter){0};
    }
}

void checker_split(struct checker *checker, const uint8_t sides[CHECKER_MAX_NODES],
                   int64_t now_us) {
    const struct checker_config *config = &checker->config;
    struct lapse lapse = {.start_us = now_us, .split = true, .diverges = !config->quorum};
    unsigned sizes[CHECKER_SIDES + 1] = {0};
    for (unsigned node = 0; node < CHECKER_MAX_NODES; node++) {
        lapse.sides[node] = sides[node];
        sizes[sides[node]]++;
    }
    unsigned running = CHECKER_MAX_NODES - sizes[0];
    for (unsigned side = 1; side <= CHECKER_SIDES; side++) {
        lapse.whole[side] = running - sizes[side] < config->copies;
        if (config->quorum && sizes[side] >= config->quorum && lapse.whole[side]) {
            return; // one side serves and has every key: no promise is weaker
        }
    }
    add_lapse(checker, lapse);
}

void checker_fail(struct checker *checker, unsigned count, int64_t now_us) {
    if (count >= checker->config.copies) {
        add_lapse(checker, (struct lapse){.start_us = now_us});
    }
}

void checker_heal(struct checker *checker, int64_t grace_us, int64_t now_us) {
    if (checker->lapses.count) {
        struct lapse *last = &checker->lapses.all[checker->lapses.count - 1];
        last->recovered_us = MIN_OF(last->recovered_us, now_us);
        last->until_us = MIN_OF(last->until_us, now_us + grace_us);
    }
}

void checker_recover(struct checker *checker, int64_t now_us) {
    checker_heal(checker, 0, now_us);
}
