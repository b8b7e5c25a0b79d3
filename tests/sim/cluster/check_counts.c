// Checks a key that is only added to: each addition counts once, and none is lost.
#include "tests/sim/cluster/check.h"

// The last eviction that may have come before `call`, or NULL.
static const struct call *last_eviction(const struct key_history *on_key, const struct call *call) {
    const struct call *last = NULL;
    for (size_t i = 0; i < on_key->count && on_key->calls[i]->began < call->over; i++) {
        const struct call *other = on_key->calls[i];
        last = other->kind == CALL_EVICT && (!last || other->over > last->over) ? other : last;
    }
    return last;
}

// Compares a count with the acknowledged additions that began before it, back to the last one that
// it must include. Returns that one, or NULL if the count may have started again since.
static const struct call *check_lower_bound(const struct key_history *on_key,
                                            const struct call *call) {
    const struct call *eviction = last_eviction(on_key, call);
    const struct call *anchor = NULL;
    for (size_t i = call->rank; i-- > 0;) {
        const struct call *add = on_key->calls[i];
        if (add->kind != CALL_ADD || !add->sure) {
            continue;
        }
        // An addition that was slow may have run after a loss that `call` came before.
        struct call span = *call;
        span.ended_ms = add->ended_ms > call->ended_ms ? add->ended_ms : call->ended_ms;
        if ((eviction && eviction->over > add->began) || check_may_lose(on_key, add, call)) {
            break;
        }
        bool before = history_ordered(on_key->history, add, call);
        if (before && call->value < add->value + (call->kind == CALL_ADD)) {
            check_breach(on_key, "lost write: count too low", call, add);
        } else if (call->kind == CALL_ADD && call->value == add->value &&
                   !on_key->history->evicts && last_eviction(on_key, add) == eviction &&
                   !check_may_lose(on_key, add, &span)) {
            check_breach(on_key, "lost write: one count twice", call, add);
        }
        anchor = !anchor && before ? add : anchor;
    }
    return anchor;
}

// The most that the count can be, going on from `anchor`, or from 0 if that is NULL.
static int64_t upper_bound(const struct key_history *on_key, const struct call *anchor,
                           const struct call *call) {
    int64_t most = anchor ? anchor->value : 0;
    for (size_t i = 0; i < on_key->count && on_key->calls[i]->began < call->over; i++) {
        const struct call *add = on_key->calls[i];
        most += add->kind == CALL_ADD && add != anchor &&
                !(anchor && history_ordered(on_key->history, add, anchor)) &&
                check_may_reach(on_key, add, call);
    }
    return most;
}

void check_counts(const struct key_history *on_key) {
    for (size_t i = 0; i < on_key->count && !*on_key->history->world->violation; i++) {
        const struct call *call = on_key->calls[i];
        if (!call->sure || call->value == VALUE_ANY) {
            continue;
        }
        const struct call *anchor = check_lower_bound(on_key, call);
        if (call->value < 0) {
            check_breach(on_key, "impossible read", call, call);
        } else if (call->value > upper_bound(on_key, anchor, call)) {
            check_breach(on_key, "write applied twice", call, anchor ? anchor : call);
        }
    }
}
