// Holds: the keys of a slot that transactions have taken, and who waits for each. A hold is
// replicated like a write, so it outlives its owner. See docs/transactions.md.
//
// Functions need the slot's lock unless they say otherwise.
#pragma once

#include "server/cluster/slots/change.h"
#include "server/cluster/slots/record.h"

enum {
    WAITER_LIFE_MS = 2000 // after it last asked
};

struct waiter {
    struct wakeup who;
    int64_t seen_ms; // when it last asked
    int64_t gap_ms;  // since the time before
};

// What a held key had before its transaction first wrote it.
enum saved {
    SAVED_UNKNOWN,
    SAVED_ABSENT,
    SAVED_ITEM,
};

struct hold {
    struct hold *next;    // in its bucket
    struct store_key key; // its bytes are `key_bytes`

    // The same on every holder.
    uint64_t transaction; // 0 while the key is free, and only waited for
    uint64_t member;      // that runs it,
    uint32_t round;       // and a round in which that was a member
    int64_t expire_ms;
    bool is_urgent;  // the transaction waits for a key out of order
    bool is_written; // so the key goes if the transaction does

    bool is_unseen; // in a refresh
    enum saved saved;
    struct item saved_item;

    // The owner's.
    int64_t taken_ms;
    struct waiter *waiters; // the oldest first
    unsigned waiter_count;
    uint8_t key_bytes[];
};

// NULL if the key is neither held nor waited for.
struct hold *holds_find(const struct slots *slots, const struct store_key *key);

// For store_config.defers_expiry, with the slots as its context. As in Redis, a key does not expire
// in the middle of a transaction, where a counter would come back with no expiry.
bool holds_defer_expiry(void *slots, const struct store_key *key);

// Gives a free key to a transaction, once an item that has already expired is gone.
void hold_take(struct slots *slots, struct hold *hold, uint64_t transaction, int64_t now_ms);

// Adds a free one for a key that has none.
struct hold *holds_add(struct slots *slots, const struct store_key *key);

// Removes it, if it is free and nobody waits.
void holds_tidy(struct slots *slots, struct hold *hold);

// On the owner, for a key that is free: wakes whoever is next, or else removes the hold.
void holds_pass_on(struct replicator *replicator, struct hold *hold);

// May call holds_tidy, or anything else that removes only this hold.
typedef void hold_visitor(void *context, struct hold *hold);
void holds_visit(const struct slots *slots, unsigned number, hold_visitor *visit, void *context);

void holds_clear(struct slots *slots, unsigned number);

// Call before the key first changes under this hold.
void hold_note_write(struct slots *slots, struct hold *hold, int64_t now_ms);

// Frees the key. Follow it with holds_tidy.
void hold_release(struct slots *slots, struct hold *hold);

// After a flush or a merge, to put a saved item back would be to bring back a stale one.
void holds_forget_saved(struct slots *slots, unsigned number, unsigned db_mask);
