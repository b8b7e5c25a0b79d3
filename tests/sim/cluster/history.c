// Keeps the calls and the windows.
#include "tests/sim/cluster/history.h"

#include "common/util.h"

#include <assert.h>

uint64_t history_moment(struct history *history) {
    uint64_t now = (uint64_t)history->world->now_ms << MOMENT_SHIFT;
    history->moment = MAX_OF(history->moment + MOMENTS_PER_REQUEST, now);
    return history->moment;
}

struct call *history_add(struct history *history, struct call call) {
    size_t count = history->count++;
    if ((count & (count - 1)) == 0) {
        history->calls = must_realloc(history->calls, (2 * count + 1) * sizeof(struct call));
    }
    history->calls[count] = call;
    return &history->calls[count];
}

struct call *history_add_event(struct history *history, enum call_kind kind, unsigned key,
                               unsigned host) {
    uint64_t moment = history_moment(history);
    return history_add(history, (struct call){.kind = kind,
                                              .key = key,
                                              .host = host,
                                              .began = moment,
                                              .over = moment,
                                              .began_ms = history->world->now_ms,
                                              .ended_ms = history->world->now_ms,
                                              .expire_ms = EXPIRY_ANY});
}

struct window *history_open(struct history *history, enum window_kind kind) {
    assert(history->window_count < MAX_WINDOWS);
    struct window *window = &history->windows[history->window_count++];
    *window = (struct window){.kind = kind,
                              .from_ms = history->world->now_ms,
                              .until_ms = INT64_MAX,
                              .healed_ms = INT64_MAX};
    return window;
}

void history_note_settled(struct history *history) {
    int64_t now_ms = history->world->now_ms;
    uint64_t moment = history_moment(history);
    for (size_t i = 0; i < history->window_count; i++) {
        history->windows[i].until_ms = MIN_OF(history->windows[i].until_ms, now_ms);
    }
    for (size_t i = 0; i < history->count; i++) {
        struct call *call = &history->calls[i];
        if (call->abandoned && call->ended_ms > now_ms) {
            call->over = moment;
            call->ended_ms = now_ms;
        }
    }
}

void history_forget_side(struct history *history, const struct window *window, unsigned side) {
    for (size_t i = 0; i < history->count; i++) {
        struct call *call = &history->calls[i];
        if (window_overlaps(window, call->began_ms, call->ended_ms) &&
            (window->sides[call->host] == side || call->ended_ms >= window->healed_ms)) {
            call->sure &= call->kind == CALL_READ;
            call->consumes = false;
        }
    }
}

bool history_during(const struct history *history, enum window_kind kind, int64_t from_ms,
                    int64_t until_ms) {
    for (size_t i = 0; i < history->window_count; i++) {
        const struct window *window = &history->windows[i];
        if (window->kind == kind && window_overlaps(window, from_ms, until_ms)) {
            return true;
        }
    }
    return false;
}

bool history_apart(const struct history *history, const struct call *a, const struct call *b) {
    for (size_t i = 0; i < history->window_count; i++) {
        const struct window *window = &history->windows[i];
        if (window->kind == WINDOW_PARTITION && window_overlaps(window, a->began_ms, a->ended_ms) &&
            window_overlaps(window, b->began_ms, b->ended_ms) &&
            (MAX_OF(a->ended_ms, b->ended_ms) >= window->healed_ms ||
             window->sides[a->host] != window->sides[b->host])) {
            return true;
        }
    }
    return false;
}

uint64_t history_digest(const struct history *history) {
    struct rng mix = {0};
    for (size_t i = 0; i < history->count; i++) {
        const struct call *call = &history->calls[i];
        mix.state = rng_next(&mix) ^ (uint64_t)call->value << 32 ^ call->over ^ call->token;
    }
    return rng_next(&mix);
}
