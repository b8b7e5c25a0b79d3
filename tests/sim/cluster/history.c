// The checker. It sees only what clients saw.
#include "tests/sim/cluster/history.h"

#include "common/util.h"

#include <inttypes.h>

// The calls on one key, in the order in which they began.
struct key_history {
    const struct history *history;
    struct world *world;
    const struct call **writes;
    size_t write_count;
};

static bool overlaps(const struct window *window, const struct call *call) {
    return call->began_ms <= window->until_ms && call->ended_ms >= window->from_ms;
}

static bool during(const struct windows *windows, const struct call *call) {
    for (size_t i = 0; i < windows->count; i++) {
        if (overlaps(&windows->all[i], call)) {
            return true;
        }
    }
    return false;
}

static bool on_two_sides(const struct history *history, const struct call *a,
                         const struct call *b) {
    for (size_t i = 0; i < history->partitions.count; i++) {
        const struct window *window = &history->partitions.all[i];
        bool healing = MAX_OF(a->ended_ms, b->ended_ms) >= window->healed_ms;
        if (overlaps(window, a) && overlaps(window, b) &&
            (healing || window->sides[a->host] != window->sides[b->host])) {
            return true;
        }
    }
    return false;
}

// Whether `a` is sure to take effect before `b`: it was acknowledged first, or pipelined first.
static bool precedes(const struct history *history, const struct call *a, const struct call *b) {
    return a->outcome == OUTCOME_DONE &&
           (a->ended < b->began || (a->client == b->client && a->began < b->began)) &&
           !on_two_sides(history, a, b);
}

static bool may_reach(const struct history *history, const struct call *write,
                      const struct call *read) {
    return write->outcome != OUTCOME_REFUSED && !precedes(history, read, write);
}

// The write that had replaced `write` before `read` began, or NULL.
static const struct call *replacement(const struct key_history *on_key, const struct call *write,
                                      const struct call *read) {
    for (size_t i = on_key->write_count; write->outcome == OUTCOME_DONE && i-- > 0;) {
        const struct call *later = on_key->writes[i];
        if (later->began <= write->began) {
            break;
        }
        if (precedes(on_key->history, write, later) && precedes(on_key->history, later, read)) {
            return later;
        }
    }
    return NULL;
}

static void breach(const struct key_history *on_key, const char *what, const struct call *call,
                   const struct call *because) {
    world_violation(on_key->world,
                    "%s: key %u gave %" PRId64 " through n%u at %" PRId64 "..%" PRId64
                    " ms; see call %td through n%u at %" PRId64 "..%" PRId64 " ms",
                    what, call->key, call->value, call->host, call->began_ms, call->ended_ms,
                    because - on_key->history->calls + 1, because->host, because->began_ms,
                    because->ended_ms);
}

static void check_hit(const struct key_history *on_key, const struct call *read) {
    const struct history *history = on_key->history;
    if (read->value < 1 || read->value > (int64_t)history->count) {
        breach(on_key, "invented value", read, read);
        return;
    }
    const struct call *write = &history->calls[read->value - 1];
    const struct call *later = replacement(on_key, write, read);
    if (write->kind != CALL_SET || write->key != read->key || !may_reach(history, write, read)) {
        breach(on_key, "impossible read", read, write);
    } else if (later) {
        breach(on_key, "stale read", read, later);
    } else if (write->ttl_ms &&
               read->began_ms > write->began_ms + write->ttl_ms + history->ttl_error_ms) {
        breach(on_key, "stale read past expiry", read, write);
    }
}

static void check_miss(const struct key_history *on_key, const struct call *read) {
    const struct history *history = on_key->history;
    const struct call *stored = NULL;
    for (size_t i = on_key->write_count; i-- > 0;) {
        const struct call *write = on_key->writes[i];
        bool removes = write->kind != CALL_SET ||
                       (write->ttl_ms &&
                        read->ended_ms >= write->began_ms + write->ttl_ms - history->ttl_error_ms);
        if (removes && may_reach(history, write, read) && !replacement(on_key, write, read)) {
            return;
        }
        if (!stored && !removes && precedes(history, write, read)) {
            stored = write;
        }
    }
    if (stored) {
        breach(on_key, "lost write", read, stored);
    }
}

static void check_increment(const struct key_history *on_key, const struct call *call, bool exact) {
    int64_t least = 1;
    int64_t most = 0;
    for (size_t i = 0; i < on_key->write_count; i++) {
        const struct call *other = on_key->writes[i];
        least += precedes(on_key->history, other, call);
        most += may_reach(on_key->history, other, call);
        if (exact && other != call && other->outcome == OUTCOME_DONE &&
            other->value == call->value) {
            breach(on_key, "lost write: one count twice", call, other);
        }
    }
    if (call->value > most) {
        breach(on_key, "write applied twice", call, call);
    } else if (exact && call->value < least) {
        breach(on_key, "lost write: count too low", call, call);
    }
}

static void check_answer(const struct key_history *on_key, const struct call *call) {
    const struct history *history = on_key->history;
    bool excused = call->status == OP_OUTCOME_UNKNOWN && during(&history->failures, call);
    if (call->outcome != OUTCOME_DONE && !excused) {
        breach(on_key, op_status_text(call->status), call, call);
    } else if (history->slowest_ms && call->ended_ms - call->began_ms > history->slowest_ms) {
        breach(on_key, "slow failover", call, call);
    }
}

static void check_call(const struct key_history *on_key, const struct call *call) {
    const struct history *history = on_key->history;
    bool apart = during(&history->partitions, call);
    bool kept = call->key < FIRST_COLD_KEY ? history->keeps_hot : history->keeps_cold && !apart;
    if (history->always_answers && call->answered) {
        check_answer(on_key, call);
    }
    if (call->outcome != OUTCOME_DONE) {
        return;
    }
    if (call->kind == CALL_INCR) {
        check_increment(on_key, call, kept);
    } else if (call->kind == CALL_GET && call->value) {
        check_hit(on_key, call);
    } else if (call->kind == CALL_GET && kept) {
        check_miss(on_key, call);
    }
}

void history_check(const struct history *history, struct world *world) {
    struct key_history on_key = {history, world, must_calloc(history->count, sizeof(void *)), 0};
    for (unsigned key = 0; key < ALL_KEYS && !*world->violation; key++) {
        on_key.write_count = 0;
        for (size_t i = 0; i < history->count; i++) {
            if (history->calls[i].key == key && history->calls[i].kind != CALL_GET) {
                on_key.writes[on_key.write_count++] = &history->calls[i];
            }
        }
        for (size_t i = 0; i < history->count; i++) {
            if (history->calls[i].key == key) {
                check_call(&on_key, &history->calls[i]);
            }
        }
    }
    free((void *)on_key.writes);
}

uint64_t history_digest(const struct history *history) {
    struct rng mix = {0};
    for (size_t i = 0; i < history->count; i++) {
        const struct call *call = &history->calls[i];
        mix.state = rng_next(&mix) ^ (uint64_t)call->value << 32 ^ (uint64_t)call->ended_ms << 8 ^
                    call->status;
    }
    return rng_next(&mix);
}
