// A small hash table for each slot, with open addressing. Nothing is removed from one: when it
// fills, it is made again from the receipts that are still needed. Those are the slot's writes that
// are in flight, so usually none.
#include "server/cluster/slots/receipts.h"

#include "common/prefetch.h"
#include "common/util.h"

enum {
    INLINE_BYTES = 40, // enough for a result with no value
    LEAST_CAPACITY = 4,
    // Values that writes return are kept outside --memory, up to this much.
    MOST_LARGE_BYTES = 64 * 1024 * 1024,
    TRIM_GAP_MS = 25,
    TRIMS_PER_PASS = 64,
    MOST_WRITERS = 16384,
    WRITERS_PER_SLOT = 16, // keeps the table small in the simulator
};

// How soon a slot's receipts are looked at again.
enum weight {
    WEIGHT_NONE,
    WEIGHT_LIGHT, // once in each pass over the slots
    WEIGHT_HEAVY, // at each trim, since it has large outcomes
};

struct entry {
    struct write_id id; // a sequence of 0 is an empty place
    uint32_t ran_ms;    // its low bits
    uint32_t size;
    union {
        uint8_t bytes[INLINE_BYTES];
        uint8_t *large;
    };
};

struct receipt_table {
    uint32_t capacity, count;
    struct entry entries[];
};

void receipts_init(struct receipts *all, struct store *store, unsigned slot_count) {
    *all = (struct receipts){.store = store, .slot_count = slot_count};
    all->tables = must_calloc(slot_count, sizeof *all->tables);
    all->weights = must_calloc(slot_count, sizeof *all->weights);
    watermarks_init(&all->watermarks, MIN_OF(slot_count * WRITERS_PER_SLOT, MOST_WRITERS));
}

void receipts_free(struct receipts *all) {
    for (unsigned number = 0; all->table_count && number < all->slot_count; number++) {
        receipts_clear(all, number);
    }
    watermarks_free(&all->watermarks);
    free((void *)all->weights);
    free((void *)all->tables);
}

static int32_t age_ms(const struct entry *entry, int64_t now_ms) {
    return (int32_t)((uint32_t)now_ms - entry->ran_ms);
}

static struct receipt receipt_of(const struct entry *entry, int64_t now_ms) {
    const uint8_t *outcome = entry->size > INLINE_BYTES ? entry->large : entry->bytes;
    return (struct receipt){entry->id, now_ms - age_ms(entry, now_ms), {outcome, entry->size}};
}

static void free_outcome(struct receipts *all, struct entry *entry) {
    if (entry->size > INLINE_BYTES) {
        all->large_bytes -= entry->size;
        free(entry->large);
    }
    entry->size = 0;
}

static bool is_needed(const struct receipts *all, const struct entry *entry, int64_t now_ms) {
    return entry->id.sequence && age_ms(entry, now_ms) <= RECEIPT_LIFE_MS &&
           entry->id.sequence >= watermarks_get(&all->watermarks, entry->id.writer);
}

// The receipt with that id, or the empty place for it. A table is never full.
static struct entry *place_of(struct receipt_table *table, struct write_id id) {
    uint64_t hash = (id.writer + (id.sequence << 8)) * UINT64_C(0x9e3779b97f4a7c15) >> 32;
    for (;; hash++) {
        struct entry *entry = &table->entries[hash & (table->capacity - 1)];
        if (!entry->id.sequence ||
            (entry->id.sequence == id.sequence && entry->id.writer == id.writer)) {
            return entry;
        }
    }
}

static void set_weight(struct receipts *all, unsigned number, enum weight weight) {
    atomic_store_explicit(&all->weights[number], (uint8_t)weight, memory_order_relaxed);
}

void receipts_forget_outcomes(struct receipts *all, unsigned number) {
    struct receipt_table *table = all->tables[number];
    for (uint32_t i = 0; table && i < table->capacity; i++) {
        free_outcome(all, &table->entries[i]);
    }
}

void receipts_clear(struct receipts *all, unsigned number) {
    struct receipt_table *table = all->tables[number];
    if (!table) {
        return;
    }
    receipts_forget_outcomes(all, number);
    free(table);
    all->tables[number] = NULL;
    all->table_count--;
    set_weight(all, number, WEIGHT_NONE);
}

// Empties the places of the receipts that are not needed. That breaks the runs of probes, so unless
// it returns 0, the number left, the caller must rehash.
static uint32_t drop_unneeded(struct receipts *all, struct receipt_table *table, int64_t now_ms) {
    table->count = 0;
    for (uint32_t i = 0; i < table->capacity; i++) {
        struct entry *entry = &table->entries[i];
        if (is_needed(all, entry, now_ms)) {
            table->count++;
        } else {
            free_outcome(all, entry);
            entry->id.sequence = 0;
        }
    }
    return table->count;
}

// Moves the slot's receipts, if it has any, to a table that is at most half full.
static void rehash(struct receipts *all, unsigned number) {
    struct receipt_table *old = all->tables[number];
    uint32_t count = old ? old->count : 0;
    uint32_t capacity = LEAST_CAPACITY;
    while (capacity < 2 * count) {
        capacity *= 2;
    }
    struct receipt_table *table = must_calloc(1, sizeof *table + capacity * sizeof(struct entry));
    *table = (struct receipt_table){.capacity = capacity, .count = count};
    enum weight weight = WEIGHT_LIGHT;
    for (uint32_t i = 0; count && i < old->capacity; i++) {
        if (old->entries[i].id.sequence) {
            *place_of(table, old->entries[i].id) = old->entries[i];
            weight = old->entries[i].size > INLINE_BYTES ? WEIGHT_HEAVY : weight;
        }
    }
    if (!old) {
        all->table_count++;
    }
    free(old);
    all->tables[number] = table;
    set_weight(all, number, weight);
}

static struct receipt_table *make_room(struct receipts *all, unsigned number, int64_t now_ms) {
    struct receipt_table *table = all->tables[number];
    bool is_full = table && table->count >= table->capacity / 4 * 3;
    if (!table || (is_full && drop_unneeded(all, table, now_ms))) {
        rehash(all, number);
    }
    return all->tables[number];
}

void receipts_prefetch(const struct receipts *all, unsigned number) {
    const struct receipt_table *table =
        atomic_load_explicit(&all->tables[number], memory_order_relaxed);
    for (size_t i = 0; table && i <= LEAST_CAPACITY; i++) {
        prefetch_to_write((const uint8_t *)table + i * sizeof(struct entry));
    }
}

void receipts_add(struct receipts *all, unsigned number, struct receipt *receipt, int64_t now_ms) {
    struct bytes outcome = receipt->outcome;
    struct receipt_table *table = make_room(all, number, now_ms);
    struct entry *entry = place_of(table, receipt->id);
    if (entry->id.sequence && !outcome.size) {
        return;
    }
    table->count += !entry->id.sequence;
    free_outcome(all, entry);
    entry->id = receipt->id;
    entry->ran_ms = (uint32_t)MIN_OF(MAX_OF(receipt->ran_ms, now_ms - RECEIPT_LIFE_MS), now_ms);
    uint8_t *room = entry->bytes;
    if (outcome.size > INLINE_BYTES) {
        bool fits = all->large_bytes + outcome.size <= MOST_LARGE_BYTES;
        room = entry->large = fits ? malloc(outcome.size) : NULL;
        if (!room) {
            receipt->outcome.size = 0;
            return;
        }
        all->large_bytes += outcome.size;
        set_weight(all, number, WEIGHT_HEAVY);
    }
    entry->size = (uint32_t)outcome.size;
    if (outcome.size) {
        memcpy(room, outcome.data, outcome.size);
    }
}

bool receipts_find(const struct receipts *all, unsigned number, struct receipt *receipt,
                   int64_t now_ms) {
    struct receipt_table *table = all->tables[number];
    const struct entry *entry = table ? place_of(table, receipt->id) : NULL;
    if (!entry || !entry->id.sequence) {
        return false;
    }
    *receipt = receipt_of(entry, now_ms);
    return true;
}

void receipts_visit(const struct receipts *all, unsigned number, int64_t now_ms,
                    receipt_visitor *visit, void *context) {
    const struct receipt_table *table = all->tables[number];
    for (uint32_t i = 0; table && i < table->capacity; i++) {
        if (is_needed(all, &table->entries[i], now_ms)) {
            struct receipt receipt = receipt_of(&table->entries[i], now_ms);
            visit(context, &receipt);
        }
    }
}

static void trim_slot(struct receipts *all, unsigned number, enum weight least, int64_t now_ms) {
    if (atomic_load_explicit(&all->weights[number], memory_order_relaxed) < least) {
        return;
    }
    store_lock(all->store, number);
    struct receipt_table *table = all->tables[number];
    uint32_t before = table ? table->count : 0;
    if (!table || !drop_unneeded(all, table, now_ms)) {
        receipts_clear(all, number);
    } else if (table->count < before) {
        rehash(all, number);
    }
    store_unlock(all->store, number);
}

void receipts_trim(struct receipts *all, struct turn *turn) {
    if (!all->table_count) {
        return;
    }
    if (turn->now_ms >= all->trim_ms) {
        unsigned count = MAX_OF(all->slot_count / TRIMS_PER_PASS, 1);
        all->trim_ms = turn->now_ms + TRIM_GAP_MS * TRIMS_PER_PASS * count / all->slot_count;
        for (unsigned i = 0; i < count; i++) {
            trim_slot(all, all->next_to_trim++ % all->slot_count, WEIGHT_LIGHT, turn->now_ms);
        }
        for (unsigned number = 0; all->large_bytes && number < all->slot_count; number++) {
            trim_slot(all, number, WEIGHT_HEAVY, turn->now_ms);
        }
    }
    turn_due(turn, all->trim_ms);
}
