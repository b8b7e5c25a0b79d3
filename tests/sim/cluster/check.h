// The checker. It sees what clients saw, and which keys were evicted.
#pragma once

#include "tests/sim/cluster/history.h"

enum {
    FLUSH_SPREAD_MS = 500 // between the first slot that has a flush and the last
};

// Holds the calls to the promises, and reports the first breach as the world's violation.
void check_history(struct history *history);

// The rest is for the checker's own files.

// The calls on one key, in the order in which they began.
struct key_history {
    const struct history *history;
    const struct key *key;
    struct call **calls;
    size_t count;
};

// Reports that `call` breaks a promise, as `because` shows.
void check_breach(const struct key_history *on_key, const char *what, const struct call *call,
                  const struct call *because);

// Whether `change` may have taken effect before `call` did.
static inline bool check_may_reach(const struct key_history *on_key, const struct call *change,
                                   const struct call *call) {
    return change->began < call->over && !(change->fleeting && change->over < call->began) &&
           !history_ordered(on_key->history, call, change);
}

// Whether the promises let the cluster lose what `write` stored before `call` sees it.
bool check_may_lose(const struct key_history *on_key, const struct call *write,
                    const struct call *call);

// Turns each delayed flush into a removal at its time, or drops it if it was cancelled.
void check_resolve_flushes(struct key_history *on_key);

void check_values(const struct key_history *on_key);
void check_counts(const struct key_history *on_key);
void check_tokens(const struct key_history *on_key);
