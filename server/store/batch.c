// Takes the cleaner and the sweep from a record to its slot.
#include "server/store/batch.h"

#include "server/store/prefetch.h"

void batch_add(struct store *store, struct batch *batch, uint32_t ref) {
    struct store_key *key = &batch->keys[batch->count];
    batch->refs[batch->count++] = ref;
    *key = index_key_of(&store->index, space_record(&store->space, ref));
    const struct index *index = &store->index;
    prefetch_bucket(index, key);
    __builtin_prefetch(index_page(index, index_root(index, key->slot, key->db)));
    __builtin_prefetch(&index->tallies[index_table(index, key->slot, key->db)]);
    ghost_prefetch(&store->ghost, key->hash);
}

void batch_run(struct store *store, const struct batch *batch, batch_action *act, int64_t now_ms) {
    for (size_t i = 0; i < batch->count; i++) {
        lock_word *taken = locks_visit(&store->locks, batch->keys[i].slot);
        if (record_marks(space_record(&store->space, batch->refs[i])) & MARK_LIVE) {
            act(store, &batch->keys[i], batch->refs[i], now_ms);
        }
        locks_end_visit(taken);
    }
}
