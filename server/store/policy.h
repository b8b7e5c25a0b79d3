// The eviction policy: which queue an item waits in, and which segment is emptied next.
// docs/store.md explains it. Functions need the space lock unless they say otherwise.
#pragma once

#include "server/store/state.h"

enum {
    HOT_HEAT = 2 // what a spare copy needs to get into QUEUE_HOT_SPARES
};

// The queue for an item that is not pinned. Needs only the slot's lock.
static inline enum queue_kind policy_queue(const struct store *store, unsigned slot, bool proven) {
    if (slot_is_spare(store, slot)) {
        return proven ? QUEUE_HOT_SPARES : QUEUE_NEW_SPARES;
    }
    return proven ? QUEUE_MAIN : QUEUE_PROBATION;
}

// The same, for one that has been in the queue `kind`. Its slot may have changed rank since.
static inline enum queue_kind policy_queue_after(const struct store *store, unsigned slot,
                                                 enum queue_kind kind, unsigned heat) {
    bool is_stray = slot_is_spare(store, slot) && !queue_is_for_spares(kind);
    return policy_queue(store, slot, is_stray ? heat >= HOT_HEAT : queue_is_proven(kind));
}

// The claim of a write's record, which is not pinned. `is_new` says that it replaces none.
//
// Spare copies win their share back from keys only as fast as new keys are written. So after a
// change of slots, keys that just fit are not pushed out by the copies of mere updates.
// `credit` counts that: it is the store's or a stripe's, and needs only the lock that guards it.
enum claim policy_claim_of_write(const struct store *store, _Atomic size_t *credit,
                                 struct demand demand, bool is_new);

// Give a stripe up to `bytes` of the store's credit, and take back what it has.
void policy_lend_credit(struct store *store, struct stripe *stripe, size_t bytes);
void policy_return_credit(struct store *store, struct stripe *stripe);

// Whether a stripe's demand has waited so long for hot items that heat no longer saves one. Needs
// only its lock.
bool policy_is_ruthless(const struct stripe *stripe);

// Takes one step towards evicting for the holder's demand, when there is no victim. Returns the
// work done in bytes, which is 0 if the demand may displace nothing that is here.
size_t policy_step(struct store *store, int64_t now_ms);

// Whether slots have become spare since keys were chosen for eviction, so that those should stay.
bool policy_regrets_victim(const struct store *store);
