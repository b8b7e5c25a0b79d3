// A store's life, its locks and its counts.
#include "server/store/cleaner.h"
#include "server/store/heap.h"
#include "server/store/pinned.h"
#include "server/store/stripes.h"

#include <malloc.h>
#include <stdlib.h>

enum {
    GHOST_SHARE = 128, // of the memory
    MAINTAIN_INTERVAL_MS = 100,
};

struct store *store_new(const struct store_config *config) {
    struct store *store = aligned_alloc(_Alignof(struct store), sizeof *store);
    if (!store) {
        return NULL;
    }
    memset(store, 0, sizeof *store);
    store->config = *config;
    store->lap = MARK_TOLD_ONE;
    store->sweep.next_look_ms = INT64_MIN;
    size_t ghost_bytes = config->memory_bytes / GHOST_SHARE;
    store->spare_slots = calloc(config->slot_count, sizeof *store->spare_slots);
    if (!store->spare_slots ||
        !space_init(&store->space, config->memory_bytes - ghost_bytes, config->page_bytes) ||
        !index_init(&store->index, &store->space, config->slot_count, config->seed) ||
        !stripes_init(store) || !ghost_init(&store->ghost, ghost_bytes) ||
        !locks_init(&store->locks, config->threads, config->slot_count)) {
        store_free(store);
        return NULL;
    }
    return store;
}

void store_free(struct store *store) {
    if (!store) {
        return;
    }
    locks_free(&store->locks);
    free(store->stripes);
    ghost_free(&store->ghost);
    index_free(&store->index);
    space_free(&store->space);
    free((void *)store->spare_slots);
    free(store);
}

void store_lock(struct store *store, unsigned slot) {
    if (store->locks.slots) {
        lock_take(&store->locks.slots[slot]);
    }
}

void store_unlock(struct store *store, unsigned slot) {
    if (store->locks.slots) {
        lock_release(&store->locks.slots[slot]);
    }
}

int64_t store_maintain(struct store *store, int64_t now_ms) {
    stripes_enter_space(store, LOCKS_NO_SLOT);
    bool more = cleaner_tidy(store, now_ms);
    bool trims = heap_wants_trim(&store->space);
    stripes_leave_space(store, LOCKS_NO_SLOT);
    if (trims) {
        malloc_trim(0);
    }
    return more ? now_ms : now_ms + MAINTAIN_INTERVAL_MS;
}

size_t store_slot_count(const struct store *store, unsigned slot, unsigned db_mask) {
    const struct index *index = &store->index;
    size_t count = 0;
    for (unsigned dbs = db_mask & index->used_dbs; dbs; dbs &= dbs - 1) {
        count += index->tallies[index_table(index, slot, (unsigned)__builtin_ctz(dbs))].items;
    }
    return count;
}

uint64_t store_count_where(const struct store *store, unsigned db, const _Atomic uint8_t *marks,
                           unsigned bit, unsigned *slot_count) {
    const struct table_tally *tallies = &store->index.tallies[index_table(&store->index, 0, db)];
    uint64_t count = 0;
    unsigned slots = 0;
    for (unsigned slot = 0, end = store->index.slot_count; slot < end; slot++) {
        unsigned counts = (atomic_load_explicit(&marks[slot], memory_order_relaxed) & bit) != 0;
        count += atomic_load_explicit(&tallies[slot].items, memory_order_relaxed) & -counts;
        slots += counts;
    }
    *slot_count = slots;
    return count;
}

size_t store_slot_expiring_count(const struct store *store, unsigned slot) {
    const struct index *index = &store->index;
    size_t count = 0;
    for (unsigned dbs = index->used_dbs; dbs; dbs &= dbs - 1) {
        unsigned db = (unsigned)__builtin_ctz(dbs);
        count += index->tallies[index_table(index, slot, db)].expiring_items;
    }
    return count;
}

uint64_t store_slot_bytes(const struct store *store, unsigned slot) {
    const struct index *index = &store->index;
    uint64_t bytes = 0;
    for (unsigned dbs = index->used_dbs; dbs; dbs &= dbs - 1) {
        bytes +=
            index->tallies[index_table(index, slot, (unsigned)__builtin_ctz(dbs))].record_bytes;
    }
    return bytes;
}

static uint64_t count_losses(const struct store *store, enum store_loss loss) {
    uint64_t count = 0;
    for (unsigned i = 0; i < store->stripe_count; i++) {
        count += store->stripes[i].losses[loss];
    }
    return count;
}

void store_read_stats(const struct store *store, struct store_stats *stats) {
    const struct index *index = &store->index;
    *stats = (struct store_stats){
        .index_bytes = (uint64_t)index->page_bytes,
        .limit_bytes = store->config.memory_bytes,
        .evictions = count_losses(store, STORE_EVICTED),
        .eviction_age_s = (uint64_t)((store->eviction_age_ms + 500) / 1000),
        .shed_copies = count_losses(store, STORE_SHED) + count_losses(store, STORE_SHED_PINNED),
        .expiries = count_losses(store, STORE_EXPIRED),
    };
    if (store->config.eviction != STORE_EVICT_ALL) {
        stats->pinned_bytes = (uint64_t)index->pinned_bytes + stats->index_bytes;
        stats->pinned_limit_bytes = (uint64_t)pinned_limit_bytes(store);
    }
    stats->used_bytes = stats->index_bytes;
    for (unsigned dbs = index->used_dbs; dbs; dbs &= dbs - 1) {
        const struct table_tally *tallies =
            &index->tallies[index_table(index, 0, (unsigned)__builtin_ctz(dbs))];
        for (unsigned slot = 0; slot < index->slot_count; slot++) {
            stats->items += tallies[slot].items;
            stats->expiring_items += tallies[slot].expiring_items;
            stats->used_bytes += tallies[slot].record_bytes;
        }
    }
}
