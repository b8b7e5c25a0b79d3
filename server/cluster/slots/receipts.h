// Receipts: which writes have run on a slot, and what each gave. They go to the copies in the
// write's own frame, so whoever has a write's effect has its receipt. A write that is sent again
// gets the remembered outcome, and so takes effect once. See "Exactly once" in docs/replication.md.
//
// A function that takes a slot's number needs that slot's lock.
#pragma once

#include "server/cluster/base/turn.h"
#include "server/cluster/slots/watermarks.h"
#include "server/store/store.h"

enum {
    // A writer repeats a write for at most half this long.
    RECEIPT_LIFE_MS = 60 * 1000
};

// Those of all a node's slots.
struct receipts {
    struct store *store; // for its locks
    unsigned slot_count;
    _Atomic(struct receipt_table *) *tables; // by slot; NULL for none
    _Atomic uint8_t *weights;                // by slot: see receipts.c
    struct watermarks watermarks;
    atomic_size_t table_count;
    atomic_size_t large_bytes; // in outcomes too large for their entries

    // Worker 0's.
    unsigned next_to_trim;
    int64_t trim_ms;
};

void receipts_init(struct receipts *all, struct store *store, unsigned slot_count);
void receipts_free(struct receipts *all);

struct receipt {
    struct write_id id;
    int64_t ran_ms; // on this node's clock
    // This layer does not read it. Empty means that the write may have run, and no more is known.
    struct bytes outcome;
};

// Starts to fetch a slot's receipts, with no lock. It does best if `tables` was prefetched earlier.
void receipts_prefetch(const struct receipts *all, unsigned number);

// Copies a receipt. One with an empty outcome replaces no other. If there is no room for the
// outcome, it is emptied, in `receipt` too.
void receipts_add(struct receipts *all, unsigned number, struct receipt *receipt, int64_t now_ms);

// Fills in the rest of a receipt from its id. The outcome lasts until the slot's receipts change.
bool receipts_find(const struct receipts *all, unsigned number, struct receipt *receipt,
                   int64_t now_ms);

typedef void receipt_visitor(void *context, const struct receipt *receipt);

// Visits those whose writes may still be sent again.
void receipts_visit(const struct receipts *all, unsigned number, int64_t now_ms,
                    receipt_visitor *visit, void *context);

// Leaves each receipt saying only that its write may have run.
void receipts_forget_outcomes(struct receipts *all, unsigned number);

void receipts_clear(struct receipts *all, unsigned number);

// Frees some that are no longer needed. Worker 0 calls it in each turn, with no lock held.
void receipts_trim(struct receipts *all, struct turn *turn);
