// The checker. It sees only what clients saw.
#include "tests/sim/cluster/history.h"

#include "common/util.h"

#include <inttypes.h>

// The calls on one key, in the order in which they began.
struct ledger {
    const struct history *history;
    struct world *world;
    const struct call **writes;
    size_t write_count;
};

static bool overlaps(const struct spell *spell, const struct call *call) {
    return call->began_ms <= spell->until_ms && call->ended_ms >= spell->from_ms;
}

static bool during(const struct spells *spells, const struct call *call) {
    for (size_t i = 0; i < spells->count; i++) {
        if (overlaps(&spells->all[i], call)) {
            return true;
        }
    }
    return false;
}

static bool on_two_sides(const struct history *history, const struct call *a,
                         const struct call *b) {
    for (size_t i = 0; i < history->partitions.count; i++) {
        const struct spell *spell = &history->partitions.all[i];
        bool healing = MAX_OF(a->ended_ms, b->ended_ms) >= spell->healed_ms;
        if (overlaps(spell, a) && overlaps(spell, b) &&
            (healing || spell->sides[a->host] != spell->sides[b->host])) {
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
static const struct call *replacement(const struct ledger *ledger, const struct call *write,
                                      const struct call *read) {
    for (size_t i = ledger->write_count; write->outcome == OUTCOME_DONE && i-- > 0;) {
        const struct call *later = ledger->writes[i];
        if (later->began <= write->began) {
            break;
        }
        if (precedes(ledger->history, write, later) && precedes(ledger->history, later, read)) {
            return later;
        }
    }
    return NULL;
}

static void report(const struct ledger *ledger, const char *what, const struct call *call,
                   const struct call *because) {
    world_violation(ledger->world,
                    "%s: key %u gave %" PRId64 " through n%u at %" PRId64 "..%" PRId64
                    " ms; see call %td through n%u at %" PRId64 "..%" PRId64 " ms",
                    what, call->key, call->value, call->host, call->began_ms, call->ended_ms,
                    because - ledger->history->calls + 1, because->host, because->began_ms,
                    because->ended_ms);
}

static void check_hit(const struct ledger *ledger, const struct call *read) {
    const struct history *history = ledger->history;
    if (read->value < 1 || read->value > (int64_t)history->count) {
        report(ledger, "invented value", read, read);
        return;
    }
    const struct call *write = &history->calls[read->value - 1];
    const struct call *later = replacement(ledger, write, read);
    if (write->kind != CALL_SET || write->key != read->key || !may_reach(history, write, read)) {
        report(ledger, "impossible read", read, write);
    } else if (later) {
        report(ledger, "stale read", read, later);
    } else if (write->ttl_ms &&
               read->began_ms > write->began_ms + write->ttl_ms + history->ttl_error_ms) {
        report(ledger, "stale read past expiry", read, write);
    }
}

static void check_miss(const struct ledger *ledger, const struct call *read) {
    const struct history *history = ledger->history;
    const struct call *stored = NULL;
    for (size_t i = ledger->write_count; i-- > 0;) {
        const struct call *write = ledger->writes[i];
        bool removes = write->kind != CALL_SET ||
                       (write->ttl_ms &&
                        read->ended_ms >= write->began_ms + write->ttl_ms - history->ttl_error_ms);
        if (removes && may_reach(history, write, read) && !replacement(ledger, write, read)) {
            return;
        }
        if (!stored && !removes && precedes(history, write, read)) {
            stored = write;
        }
    }
    if (stored) {
        report(ledger, "lost write", read, stored);
    }
}

static void check_increment(const struct ledger *ledger, const struct call *call, bool exact) {
    int64_t least = 1;
    int64_t most = 0;
    for (size_t i = 0; i < ledger->write_count; i++) {
        const struct call *other = ledger->writes[i];
        least += precedes(ledger->history, other, call);
        most += may_reach(ledger->history, other, call);
        if (exact && other != call && other->outcome == OUTCOME_DONE &&
            other->value == call->value) {
            report(ledger, "lost write: one count twice", call, other);
        }
    }
    if (call->value > most) {
        report(ledger, "write applied twice", call, call);
    } else if (exact && call->value < least) {
        report(ledger, "lost write: count too low", call, call);
    }
}

static void check_answer(const struct ledger *ledger, const struct call *call) {
    const struct history *history = ledger->history;
    bool excused = call->status == OP_OUTCOME_UNKNOWN && during(&history->failures, call);
    if (call->outcome != OUTCOME_DONE && !excused) {
        report(ledger, op_status_text(call->status), call, call);
    } else if (history->slowest_ms && call->ended_ms - call->began_ms > history->slowest_ms) {
        report(ledger, "slow failover", call, call);
    }
}

static void check_call(const struct ledger *ledger, const struct call *call) {
    const struct history *history = ledger->history;
    bool apart = during(&history->partitions, call);
    bool kept = call->key < FIRST_COLD_KEY ? history->keeps_hot : history->keeps_cold && !apart;
    if (history->always_answers && call->answered) {
        check_answer(ledger, call);
    }
    if (call->outcome != OUTCOME_DONE) {
        return;
    }
    if (call->kind == CALL_INCR) {
        check_increment(ledger, call, kept);
    } else if (call->kind == CALL_GET && call->value) {
        check_hit(ledger, call);
    } else if (call->kind == CALL_GET && kept) {
        check_miss(ledger, call);
    }
}

void history_check(const struct history *history, struct world *world) {
    struct ledger ledger = {history, world, must_calloc(history->count, sizeof(void *)), 0};
    for (unsigned key = 0; key < ALL_KEYS && !*world->violation; key++) {
        ledger.write_count = 0;
        for (size_t i = 0; i < history->count; i++) {
            if (history->calls[i].key == key && history->calls[i].kind != CALL_GET) {
                ledger.writes[ledger.write_count++] = &history->calls[i];
            }
        }
        for (size_t i = 0; i < history->count; i++) {
            if (history->calls[i].key == key) {
                check_call(&ledger, &history->calls[i]);
            }
        }
    }
    free((void *)ledger.writes);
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
