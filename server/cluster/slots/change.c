// Turns an owner's changes into records for its followers.
#include "server/cluster/slots/change.h"

#include "common/util.h"
#include "server/cluster/state.h"

enum {
    CLOCK_SHIFT = 20,
    LEAST_LEAP = 1 << 20,
    MOST_LEAP = 1 << 26,
    KEEP_BYTES = 2 * 1024 * 1024
};

void change_begin(struct change *change, struct cluster_worker *lane, unsigned number) {
    struct slot *slot = &lane->node->slots[number];
    *change = (struct change){lane, slot, number, slot->lineage.version, false};
    // A new owner leaps ahead, so that it repeats no CAS token that a failed or cut-off one gave
    // out. The leap is short enough for the store to go on keeping half of each version.
    if (slot->new_hands) {
        change->version = change->version ? change->version : (uint64_t)lane->now_ms << CLOCK_SHIFT;
        change->version += LEAST_LEAP + rng_below(&lane->rng, MOST_LEAP);
    }
}

void change_hint(struct change *change, const struct peer_record *record) {
    if (change->slot->follower_count) {
        codec_put_record(&change->lane->records, record);
    }
}

struct changed_key {
    struct store_key key;
    uint64_t stamp;
};

static void add_record(struct change *change, const struct store_key *key, const struct item *item,
                       uint64_t stamp) {
    change_hint(change, &(struct peer_record){.kind = item ? RECORD_PUT : RECORD_DELETE,
                                              .key = *key,
                                              .item = item ? *item : (struct item){.version = 0},
                                              .stamp = stamp});
}

void change_item(struct change *change, const struct store_key *key, const struct item *item) {
    change->slot->new_hands = false;
    lineage_note_item(&change->slot->lineage, key, item, change->version);
    if (change->slot->follower_count && change->folds) {
        struct changed_key changed = {*key, change->version};
        buf_append(&change->lane->changed_keys, &changed, sizeof changed);
    } else if (change->slot->follower_count) {
        add_record(change, key, item, change->version);
    }
}

static int compare_changes(const void *left, const void *right) {
    const struct changed_key *a = left;
    const struct changed_key *b = right;
    if (a->key.hash != b->key.hash) {
        return a->key.hash < b->key.hash ? -1 : 1;
    }
    if (a->key.db != b->key.db) {
        return a->key.db - b->key.db;
    }
    return a->stamp < b->stamp ? -1 : 1;
}

static void add_last_states(struct change *change) {
    struct cluster_worker *lane = change->lane;
    struct changed_key *all = (struct changed_key *)lane->changed_keys.data;
    size_t count = lane->changed_keys.size / sizeof *all;
    if (count) {
        qsort(all, count, sizeof *all, compare_changes);
    }
    for (size_t i = 0; i < count; i++) {
        const struct store_key *key = &all[i].key;
        if (i + 1 < count && key->db == all[i + 1].key.db &&
            bytes_equal(key->bytes, all[i + 1].key.bytes)) {
            continue;
        }
        struct item item;
        bool present = store_peek(lane->store, key, lane->now_ms, &item);
        add_record(change, key, present ? &item : NULL, all[i].stamp);
    }
    lane->records.failed |= lane->changed_keys.failed;
    buf_reset(&lane->changed_keys, KEEP_BYTES);
}

void change_flush(struct change *change, unsigned db_mask, int64_t flush_at_ms) {
    change->slot->new_hands = false;
    slot_note_flush_time(change->lane->node, flush_at_ms);
    store_slot_clear(change->lane->store, change->number, db_mask);
    lineage_note_flush(&change->slot->lineage, db_mask, flush_at_ms, ++change->version);
    change_hint(change, &(struct peer_record){.kind = RECORD_FLUSH,
                                              .key = {.slot = (uint16_t)change->number},
                                              .item = {.flags = db_mask, .expire_ms = flush_at_ms},
                                              .stamp = change->version});
}

void change_end(struct change *change) {
    struct buf *records = &change->lane->records;
    if (change->folds) {
        add_last_states(change);
    }
    if (!records->size && !records->failed) {
        return;
    }
    for (unsigned i = 0; i < change->slot->follower_count; i++) {
        if (follower_gets_changes(&change->slot->followers[i])) {
            channel_queue(change->slot->followers[i].channel, records);
        }
    }
    change->lane->keeper_has_output = true;
    buf_reset(records, KEEP_BYTES);
}
