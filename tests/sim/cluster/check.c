// Sorts the calls by key, and runs each check on each key.
#include "tests/sim/cluster/check.h"

#include "common/util.h"

#include <inttypes.h>

enum {
    MERGE_PATIENCE_MS = 200 // a read waits at least this long before it gives up on a merge
};

void check_breach(const struct key_history *on_key, const char *what, const struct call *call,
                  const struct call *because) {
    world_violation(on_key->history->world,
                    "%s: key %u gave %" PRId64 " through n%u at %" PRId64 "..%" PRId64
                    " ms; see the %s through n%u at %" PRId64 "..%" PRId64 " ms",
                    what, call->key, call->value, call->host, call->began_ms, call->ended_ms,
                    because->flushes ? "flush" : "call", because->host, because->began_ms,
                    because->ended_ms);
}

static bool window_may_lose(const struct key_history *on_key, const struct window *window,
                            const struct call *write, const struct call *call) {
    bool covers_call = window_overlaps(window, call->began_ms, call->ended_ms);
    if (!window_overlaps(window, write->began_ms, call->ended_ms)) {
        return false;
    }
    switch (window->kind) {
    case WINDOW_PARTITION:
        // Evictions fill the filters of tombstones, which then cover unwritten keys too.
        return covers_call || write->ended_ms >= window->from_ms || on_key->history->evicts ||
               !key_outlasts_partitions(on_key->key);
    case WINDOW_MERGING:
        return covers_call && call->kind == CALL_READ &&
               call->ended_ms - call->began_ms >= MERGE_PATIENCE_MS;
    default:
        return window->kind == WINDOW_LOSS;
    }
}

bool check_may_lose(const struct key_history *on_key, const struct call *write,
                    const struct call *call) {
    for (size_t i = 0; i < on_key->history->window_count; i++) {
        if (window_may_lose(on_key, &on_key->history->windows[i], write, call)) {
            return true;
        }
    }
    return false;
}

static int by_beginning(const void *left, const void *right) {
    const struct call *a = *(struct call *const *)left;
    const struct call *b = *(struct call *const *)right;
    if (a->began != b->began) {
        return a->began < b->began ? -1 : 1;
    }
    return a < b ? -1 : 1;
}

static void check_key(struct key_history *on_key) {
    check_resolve_flushes(on_key);
    qsort((void *)on_key->calls, on_key->count, sizeof(struct call *), by_beginning);
    for (size_t i = 0; i < on_key->count; i++) {
        on_key->calls[i]->rank = i;
    }
    (key_counts(on_key->key) ? check_counts : check_values)(on_key);
    check_tokens(on_key);
}

void check_history(struct history *history) {
    const struct keys *keys = history->world->keys;
    unsigned key_count = keys->first[KEY_KINDS];
    struct call **sorted = must_calloc(history->count + 1, sizeof(struct call *));
    struct key_history *all = must_calloc(key_count, sizeof *all);
    for (size_t i = 0; i < history->count; i++) {
        all[history->calls[i].key].count++;
    }
    for (size_t key = 0, used = 0; key < key_count; key++) {
        size_t count = all[key].count;
        all[key] = (struct key_history){history, &keys->all[key], sorted + used, 0};
        used += count;
    }
    for (size_t i = 0; i < history->count; i++) {
        struct key_history *on_key = &all[history->calls[i].key];
        on_key->calls[on_key->count++] = &history->calls[i];
    }
    for (unsigned key = 0; key < key_count && !*history->world->violation; key++) {
        check_key(&all[key]);
    }
    free(all);
    free((void *)sorted);
}
