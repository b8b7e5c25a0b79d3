// A slot's holds, in a chained hash table that exists only while there are any.
#include "server/cluster/slots/holds.h"

#include "common/util.h"

enum {
    FIRST_BUCKETS = 4,
    MOST_SAVED_BYTES = 64 * 1024 * 1024, // of a node's saved values
};

struct hold_table {
    size_t count, bucket_count;
    struct hold *buckets[];
};

static struct hold **bucket_of(struct hold_table *table, const struct store_key *key) {
    return &table->buckets[key->hash & (table->bucket_count - 1)];
}

struct hold *holds_find(const struct slots *slots, const struct store_key *key) {
    struct hold_table *table = slots->all[key->slot].holds;
    struct hold *hold = table ? *bucket_of(table, key) : NULL;
    while (hold && !store_keys_equal(&hold->key, key)) {
        hold = hold->next;
    }
    return hold;
}

bool holds_defer_expiry(void *slots, const struct store_key *key) {
    const struct hold *hold =
        slot_status(slots, key->slot) & STATUS_HELD ? holds_find(slots, key) : NULL;
    return hold && hold->transaction;
}

void hold_take(struct slots *slots, struct hold *hold, uint64_t transaction, int64_t now_ms) {
    store_peek(slots->store, &hold->key, now_ms, &(struct item){0});
    hold->transaction = transaction;
    hold->taken_ms = now_ms;
}

static void link_hold(struct hold_table *table, struct hold *hold) {
    hold->next = *bucket_of(table, &hold->key);
    *bucket_of(table, &hold->key) = hold;
    table->count++;
}

static void relink(void *table, struct hold *hold) {
    link_hold(table, hold);
}

struct hold *holds_add(struct slots *slots, const struct store_key *key) {
    struct hold_table *old = slots->all[key->slot].holds;
    if (!old || old->count == old->bucket_count) {
        size_t buckets = old ? 2 * old->bucket_count : FIRST_BUCKETS;
        struct hold_table *table = must_calloc(1, sizeof *table + buckets * sizeof(struct hold *));
        table->bucket_count = buckets;
        holds_visit(slots, key->slot, relink, table);
        slots->held_slots += !old;
        free(old);
        slots->all[key->slot].holds = table;
        slot_set_status(slots, key->slot, STATUS_HELD, true);
    }
    struct hold *hold = must_calloc(1, sizeof *hold + key->bytes.size);
    hold->key = *key;
    hold->key.bytes.data = hold->key_bytes;
    if (key->bytes.size) {
        memcpy(hold->key_bytes, key->bytes.data, key->bytes.size);
    }
    link_hold(slots->all[key->slot].holds, hold);
    return hold;
}

void holds_tidy(struct slots *slots, struct hold *hold) {
    if (hold->transaction || hold->waiter_count) {
        return;
    }
    unsigned number = hold->key.slot;
    struct hold_table *table = slots->all[number].holds;
    struct hold **place = bucket_of(table, &hold->key);
    while (*place != hold) {
        place = &(*place)->next;
    }
    *place = hold->next;
    free(hold->waiters);
    free(hold);
    if (--table->count == 0) {
        free(table);
        slots->all[number].holds = NULL;
        slots->held_slots--;
        slot_set_status(slots, number, STATUS_HELD, false);
    }
}

void holds_pass_on(struct replicator *replicator, struct hold *hold) {
    if (hold->waiter_count) {
        wakeups_add(&replicator->slots->wakeups, replicator->turn, hold->waiters->who);
    } else {
        holds_tidy(replicator->slots, hold);
    }
}

void holds_visit(const struct slots *slots, unsigned number, hold_visitor *visit, void *context) {
    const struct slot *slot = &slots->all[number];
    for (size_t i = 0; slot->holds && i < slot->holds->bucket_count; i++) {
        for (struct hold *hold = slot->holds->buckets[i], *next; hold; hold = next) {
            next = hold->next;
            visit(context, hold);
        }
    }
}

static void forget_saved(struct slots *slots, struct hold *hold) {
    if (hold->saved == SAVED_ITEM) {
        slots->saved_bytes -= hold->saved_item.value.size;
        store_free_item(slots->store, &hold->saved_item);
    }
    hold->saved = SAVED_UNKNOWN;
}

struct forgetting {
    struct slots *slots;
    unsigned db_mask;
};

static void forget_if_covered(void *context, struct hold *hold) {
    const struct forgetting *forgetting = context;
    if (forgetting->db_mask >> hold->key.db & 1 && hold->saved == SAVED_ITEM) {
        forget_saved(forgetting->slots, hold);
        hold->saved = SAVED_ABSENT;
    }
}

void holds_forget_saved(struct slots *slots, unsigned number, unsigned db_mask) {
    holds_visit(slots, number, forget_if_covered, &(struct forgetting){slots, db_mask});
}

void hold_note_write(struct slots *slots, struct hold *hold, int64_t now_ms) {
    struct item item;
    hold->is_written = true;
    if (!store_peek(slots->store, &hold->key, now_ms, &item)) {
        hold->saved = SAVED_ABSENT;
    } else if (slots->saved_bytes + item.value.size <= MOST_SAVED_BYTES &&
               item_copy(&item, &hold->saved_item)) {
        hold->saved = SAVED_ITEM;
        slots->saved_bytes += item.value.size;
    }
}

void hold_release(struct slots *slots, struct hold *hold) {
    forget_saved(slots, hold);
    hold->transaction = 0;
    hold->is_written = hold->is_urgent = hold->is_unseen = false;
}

static void clear(void *slots, struct hold *hold) {
    hold_release(slots, hold);
    hold->waiter_count = 0;
    holds_tidy(slots, hold);
}

void holds_clear(struct slots *slots, unsigned number) {
    holds_visit(slots, number, clear, slots);
}
