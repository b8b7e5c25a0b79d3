// Checks each read of a key whose every value has an id, and one write.
#include "common/util.h"
#include "tests/sim/cluster/check.h"

static bool ordered(const struct key_history *on_key, const struct call *a, const struct call *b) {
    return history_ordered(on_key->history, a, b);
}

typedef bool call_test(const struct call *call, int64_t value);

static bool replaces(const struct call *call, int64_t value) {
    (void)value;
    return call->kind == CALL_WRITE || call->kind == CALL_REMOVE;
}

static bool retimes(const struct call *call, int64_t value) {
    return call->kind == CALL_RETIME && call->value == value && value != VALUE_ANY;
}

static bool invalidates(const struct call *call, int64_t value) {
    (void)value;
    return call->kind == CALL_INVALIDATE;
}

static bool writes(const struct call *call, int64_t value) {
    (void)value;
    return call->kind == CALL_WRITE;
}

// A call that passes `test`, and surely took effect between the two; or NULL.
static const struct call *between(const struct key_history *on_key, const struct call *first,
                                  const struct call *read, call_test *test, int64_t value) {
    for (size_t i = first->rank + 1; i < read->rank; i++) {
        const struct call *call = on_key->calls[i];
        if (call->sure && test(call, value) && ordered(on_key, first, call) &&
            ordered(on_key, call, read)) {
            return call;
        }
    }
    return NULL;
}

// The calls that began before the read was over are those below this rank.
static size_t horizon(const struct key_history *on_key, const struct call *read) {
    size_t rank = read->rank;
    while (rank < on_key->count && on_key->calls[rank]->began < read->over) {
        rank++;
    }
    return rank;
}

// Whether the expiry that a write or a retime gave to `value` may still be in force for the read.
static bool expiry_stands(const struct key_history *on_key, const struct call *change,
                          const struct call *read, int64_t value) {
    return check_may_reach(on_key, change, read) &&
           !between(on_key, change, read, retimes, value) &&
           !between(on_key, change, read, replaces, 0);
}

static bool expiry_fits(const struct history *history, int64_t expire_ms, const struct call *read) {
    if (expire_ms == EXPIRY_ANY) {
        return true;
    }
    if (!expire_ms) {
        return read->expire_ms == EXPIRY_ANY || !read->expire_ms;
    }
    return read->began_ms <= expire_ms + history->ttl_error_ms &&
           (read->expire_ms == EXPIRY_ANY ||
            llabs(read->expire_ms - expire_ms) <= history->ttl_error_ms);
}

// An invalidation makes a new version, with the expiry that its own side of a partition knows of.
// A merge may prefer that to the other side's retime.
static bool was_invalidated_apart(const struct key_history *on_key, const struct call *read) {
    for (size_t i = 0, end = horizon(on_key, read); i < end; i++) {
        for (size_t j = 0; on_key->calls[i]->kind == CALL_INVALIDATE && j < end; j++) {
            if (retimes(on_key->calls[j], read->value) &&
                history_apart(on_key->history, on_key->calls[i], on_key->calls[j])) {
                return true;
            }
        }
    }
    return false;
}

static bool has_right_expiry(const struct key_history *on_key, const struct call *read) {
    for (size_t i = horizon(on_key, read); i-- > 0;) {
        const struct call *change = on_key->calls[i];
        bool applies = (change->kind == CALL_WRITE || change->kind == CALL_RETIME) &&
                       (change->value == read->value || change->value == VALUE_ANY);
        if (applies && expiry_fits(on_key->history, change->expire_ms, read) &&
            (expiry_stands(on_key, change, read, read->value) ||
             was_invalidated_apart(on_key, read))) {
            return true;
        }
    }
    return false;
}

// A write that the read may have seen, or else the last one that it cannot have; or NULL.
static const struct call *find_write(const struct key_history *on_key, const struct call *read) {
    const struct call *replaced = NULL;
    for (size_t i = horizon(on_key, read); i-- > 0;) {
        const struct call *call = on_key->calls[i];
        if (call->kind != CALL_WRITE || (read->value != VALUE_ANY && read->value != call->value) ||
            !check_may_reach(on_key, call, read)) {
            continue;
        }
        if (!between(on_key, call, read, replaces, 0)) {
            return call;
        }
        replaced = replaced ? replaced : call;
    }
    return replaced;
}

static void check_hit(const struct key_history *on_key, const struct call *read) {
    const struct call *write = find_write(on_key, read);
    if (!write) {
        check_breach(on_key, "impossible read", read, read);
        return;
    }
    const struct call *later = between(on_key, write, read, replaces, 0);
    if (later) {
        check_breach(on_key, read->client ? "stale read" : "stale copy", read, later);
    } else if (read->says_fresh && (later = between(on_key, write, read, invalidates, 0))) {
        check_breach(on_key, "lost invalidation", read, later);
    } else if (read->value != VALUE_ANY && !has_right_expiry(on_key, read)) {
        check_breach(on_key, "wrong expiry", read, write);
    }
}

static bool explains_miss(const struct key_history *on_key, const struct call *call,
                          const struct call *read) {
    if (call->kind == CALL_REMOVE || call->kind == CALL_EVICT) {
        return check_may_reach(on_key, call, read) && !between(on_key, call, read, writes, 0);
    }
    bool expired =
        call->expire_ms == EXPIRY_ANY ||
        (call->expire_ms && call->expire_ms - on_key->history->ttl_error_ms <= read->ended_ms);
    return (call->kind == CALL_WRITE || call->kind == CALL_RETIME) && expired &&
           expiry_stands(on_key, call, read, call->value);
}

static void check_miss(const struct key_history *on_key, const struct call *read) {
    const struct call *stored = NULL;
    for (size_t i = horizon(on_key, read); i-- > 0;) {
        const struct call *call = on_key->calls[i];
        if (!stored && call->kind == CALL_WRITE && call->sure && ordered(on_key, call, read)) {
            stored = call;
            if (check_may_lose(on_key, stored, read)) {
                return;
            }
        }
        if (explains_miss(on_key, call, read)) {
            return;
        }
    }
    if (stored) {
        check_breach(on_key, "lost write", read, stored);
    }
}

// A read and a write in one operation are atomic, so only one can replace a given value.
static void check_consumed_once(const struct key_history *on_key, const struct call *read) {
    for (size_t i = read->rank + 1, end = horizon(on_key, read); i < end; i++) {
        const struct call *other = on_key->calls[i];
        if (other->consumes && other->value == read->value &&
            !history_apart(on_key->history, read, other)) {
            check_breach(on_key, "one value replaced twice", other, read);
        }
    }
}

// The check passed, so the key was not written since it was watched. A slot that starts empty
// cannot know of a key that came and went.
static void check_watch(const struct key_history *on_key, const struct call *read) {
    const struct call *watched = &on_key->history->calls[read->watched - 1];
    const struct call *write = between(on_key, watched, read, writes, 0);
    if (write && !check_may_lose(on_key, watched, read)) {
        check_breach(on_key, "a watch missed a write", read, write);
    }
}

// A write's answer rests on the value that it found, even if its condition failed. So that value
// counts as acknowledged from then on, whatever its own writer was told.
static void confirm_found(const struct key_history *on_key, const struct call *read) {
    const struct history *history = on_key->history;
    for (size_t i = horizon(on_key, read); i-- > 0;) {
        struct call *write = on_key->calls[i];
        if (write->kind != CALL_WRITE || write->value != read->value) {
            continue;
        }
        int64_t until_ms = MAX_OF(write->ended_ms, read->ended_ms);
        if (read->over < write->over &&
            !history_during(history, WINDOW_PARTITION, write->began_ms, until_ms) &&
            !history_during(history, WINDOW_LOSS, write->began_ms, until_ms)) {
            write->client = write->sure ? write->client : 0; // later calls may have overtaken it
            write->sure = true;
            write->over = read->over;
        }
        return;
    }
}

void check_values(const struct key_history *on_key) {
    for (size_t i = 0; i < on_key->count; i++) {
        if (on_key->calls[i]->firm && on_key->calls[i]->value > 0) {
            confirm_found(on_key, on_key->calls[i]);
        }
    }
    for (size_t i = 0; i < on_key->count && !*on_key->history->world->violation; i++) {
        const struct call *read = on_key->calls[i];
        if (read->kind == CALL_READ) {
            (read->value ? check_hit : check_miss)(on_key, read);
        }
        if (read->consumes) {
            check_consumed_once(on_key, read);
        }
        if (read->watched) {
            check_watch(on_key, read);
        }
    }
}
