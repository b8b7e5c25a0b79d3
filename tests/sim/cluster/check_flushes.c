// Works out what became of each delayed flush. A slot has one at a time: a later flush of its
// database cancels it, unless it is due by then.
#include "common/util.h"
#include "tests/sim/cluster/check.h"

enum fate {
    FATE_RUNS,
    FATE_UNKNOWN,
    FATE_CANCELLED,
};

// A slot that starts empty can inherit only a flush that the other slots have got.
static bool may_be_forgotten(const struct history *history, const struct call *flush,
                             int64_t latest_ms) {
    for (size_t i = 0; i < history->window_count; i++) {
        const struct window *window = &history->windows[i];
        bool restarts_slots = window->kind == WINDOW_LOSS || window->kind == WINDOW_PARTITION;
        // While a node is failing or lacks a quorum, a flush may reach only the slots that it has.
        bool merges = window->kind == WINDOW_PARTITION && !history->world->quorum;
        bool spreading = window->from_ms - FLUSH_SPREAD_MS < flush->ended_ms &&
                         (flush->began_ms <= window->from_ms || !merges);
        if (restarts_slots && window_overlaps(window, flush->began_ms, latest_ms) &&
            (!window->keeps_flushes || spreading)) {
            return true;
        }
    }
    return false;
}

static enum fate fate_of(const struct key_history *on_key, const struct call *flush) {
    const struct history *history = on_key->history;
    int64_t soonest_ms = flush->expire_ms - history->ttl_error_ms;
    int64_t latest_ms = flush->expire_ms + history->ttl_error_ms;
    bool undisturbed = !history_during(history, WINDOW_LOSS, flush->began_ms, latest_ms) &&
                       !history_during(history, WINDOW_PARTITION, flush->began_ms, latest_ms);
    enum fate fate =
        flush->sure && !may_be_forgotten(history, flush, latest_ms) ? FATE_RUNS : FATE_UNKNOWN;
    for (size_t i = 0; i < on_key->count; i++) {
        const struct call *other = on_key->calls[i];
        if (other == flush || !other->flushes || other->began_ms > latest_ms ||
            history_ordered(history, other, flush)) {
            continue;
        }
        if (undisturbed && other->sure && other->ended_ms < soonest_ms &&
            history_ordered(history, flush, other)) {
            return FATE_CANCELLED;
        }
        fate = FATE_UNKNOWN;
    }
    return fate;
}

// Its times in milliseconds stay as they were, since they say which sides heard of it.
static void postpone(const struct history *history, struct call *flush, enum fate fate) {
    int64_t soonest_ms = MAX_OF(flush->expire_ms - history->ttl_error_ms, 0);
    int64_t latest_ms = flush->expire_ms + history->ttl_error_ms + 1;
    flush->kind = CALL_REMOVE;
    flush->client = 0;
    flush->sure = fate == FATE_RUNS;
    flush->began = MAX_OF(flush->began, (uint64_t)soonest_ms << MOMENT_SHIFT);
    flush->over = MAX_OF(flush->over, (uint64_t)latest_ms << MOMENT_SHIFT);
}

void check_resolve_flushes(struct key_history *on_key) {
    if (on_key->key->db != DB_DELAYED) {
        return;
    }
    enum fate *fates = must_calloc(on_key->count + 1, sizeof *fates);
    for (size_t i = 0; i < on_key->count; i++) {
        if (on_key->calls[i]->kind == CALL_DELAYED_FLUSH) {
            fates[i] = fate_of(on_key, on_key->calls[i]);
        }
    }
    size_t kept = 0;
    for (size_t i = 0; i < on_key->count; i++) {
        if (on_key->calls[i]->kind == CALL_DELAYED_FLUSH) {
            postpone(on_key->history, on_key->calls[i], fates[i]);
        }
        on_key->calls[kept] = on_key->calls[i];
        kept += fates[i] != FATE_CANCELLED;
    }
    on_key->count = kept;
    free(fates);
}
