// Takes the cleaner and the sweep from a record to its slot.
#include "server/store/batch.h"

#include "server/store/prefetch.h"

void batch_add(struct store *store, struct batch *batch, uint32_t ref) {
    struct store_key *key = &batch->keys[batch->count];
    batch->refs[batch->count++] = ref;
    *key = index_key_of(&store->index, space_record(&store->space, ref));
    const struct index *index = &store->index;
    __builtin_prefetch(&index->tables[index_table(index, key->slot, key->db)]);
}

void batch_run(struct store *store, const struct batch *batch, batch_action *act, int64_t now_ms) {
    const struct store_key *keys[BATCH_RECORDS];
    for (size_t i = 0; i < batch->count; i++) {
        keys[i] = &batch->keys[i];
    }
    prefetch_buckets(&store->index, keys, batch->count, (const struct bucket *[BATCH_RECORDS]){0});
    prefetch_changes(store, keys, batch->count);
    if (batch->has_losses && store->config.prefetch_forgetting) {
        store->config.prefetch_forgetting(store->config.context, batch->keys, batch->count);
    }
    for (size_t i = 0; i < batch->count; i++) {
        lock_word *taken = locks_visit(&store->locks, batch->keys[i].slot);
        if (record_marks(space_record(&store->space, batch->refs[i])) & MARK_LIVE) {
            act(store, &batch->keys[i], batch->refs[i], now_ms);
        }
        locks_end_visit(taken);
    }
}
