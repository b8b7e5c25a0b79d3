// Takes the cleaner and the sweep from a record to its slot.
#include "server/store/batch.h"

#include <assert.h>

void batch_add(struct store *store, struct batch *batch, uint32_t ref) {
    struct store_key *key = &batch->keys[batch->count];
    batch->refs[batch->count++] = ref;
    *key = index_key_of(&store->index, space_record(&store->space, ref));
    const struct index *index = &store->index;
    __builtin_prefetch(&index->tables[index_table(index, key->slot, key->db)]);
}

static void prefetch_batch(const struct store *store, const struct batch *batch) {
    const struct store_key *keys[BATCH_RECORDS];
    for (size_t i = 0; i < batch->count; i++) {
        keys[i] = &batch->keys[i];
    }
    store_prefetch_writes(store, keys, batch->count);
    if (batch->has_losses && store->config.prefetch_forgetting) {
        store->config.prefetch_forgetting(store->config.context, batch->keys, batch->count);
    }
}

static bool is_live(const struct store *store, uint32_t ref) {
    return record_marks(space_record(&store->space, ref)) & MARK_LIVE;
}

void batch_run(struct stripe *stripe, const struct batch *batch, batch_action *act,
               int64_t now_ms) {
    struct store *store = stripe->store;
    prefetch_batch(store, batch);
    for (size_t i = 0; i < batch->count; i++) {
        lock_word *taken = locks_visit(&store->locks, batch->keys[i].slot);
        bool is_done =
            !is_live(store, batch->refs[i]) || act(stripe, &batch->keys[i], batch->refs[i], now_ms);
        assert(is_done);
        locks_end_visit(taken);
    }
}

size_t batch_try(struct stripe *stripe, const struct batch *batch, batch_action *act,
                 unsigned held_slot, int64_t now_ms) {
    struct store *store = stripe->store;
    prefetch_batch(store, batch);
    for (size_t i = 0; i < batch->count; i++) {
        unsigned slot = batch->keys[i].slot;
        lock_word *taken =
            store->locks.slots && slot != held_slot ? &store->locks.slots[slot] : NULL;
        if (taken && !lock_try(taken)) {
            return i;
        }
        // The records of a cleared table look live until it has been freed. With its slot's lock in
        // hand, none can be cleared after this look.
        bool is_done =
            !store->index.cleared && (!is_live(store, batch->refs[i]) ||
                                      act(stripe, &batch->keys[i], batch->refs[i], now_ms));
        locks_end_visit(taken);
        if (!is_done) {
            stripe->victim.needs_space = true;
            return i;
        }
    }
    return batch->count;
}
