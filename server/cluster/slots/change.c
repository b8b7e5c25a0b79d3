// Turns an owner's changes into records for its copies.
#include "server/cluster/slots/change.h"

#include "common/util.h"
#include "server/cluster/slots/holds.h"
#include "server/cluster/slots/room.h"

#include <assert.h>

enum {
    CLOCK_SHIFT = 20,
    LEAST_LEAP = 1 << 20,
    MOST_LEAP = 1 << 26,
    LEAST_PATCHED_BYTES = 1024,
    RESENT_BYTES = 4096,  // of a string for each change, on average, while a copy may lack it
    PATCH_TRIP_MS = 5000, // longer than a copy can lag and stay
    MOST_IMAGE_BYTES = 80 * 1024 * 1024, // above that of any object that a client's write can make
    KEEP_BYTES = 2 * 1024 * 1024
};

void replicator_free(struct replicator *replicator) {
    buf_free(&replicator->records);
    buf_free(&replicator->changed_keys);
    buf_free(&replicator->key_bytes);
}

void change_begin(struct change *change, struct replicator *replicator, unsigned number) {
    assert(slot_role(replicator->slots, number) == SLOT_OWNER);
    struct slot *slot = &replicator->slots->all[number];
    *change = (struct change){
        .replicator = replicator, .slot = slot, .number = number, .version = slot->lineage.version};
    // A new owner leaps ahead, so that it repeats no CAS token that a failed or cut-off one gave
    // out. The leap is short enough for the store to go on keeping half of each version.
    if (slot->term_is_unused) {
        struct turn *turn = replicator->turn;
        change->version = change->version ? change->version : (uint64_t)turn->now_ms << CLOCK_SHIFT;
        change->version += LEAST_LEAP + rng_below(&turn->rng, MOST_LEAP);
    }
}

void change_add_record(struct change *change, const struct peer_record *record) {
    if (change->slot->copy_count) {
        peer_record_put(&change->replicator->records, record);
    }
}

void change_heat(struct change *change, const struct store_key *key, enum store_found hit) {
    uint8_t heat = hit == STORE_HIT_HOT ? STORE_MAX_HEAT : 1;
    change_add_record(
        change, &(struct peer_record){.kind = RECORD_WARM, .key = *key, .item = {.heat = heat}});
}

void change_donor(struct change *change, const struct lineage *donor) {
    struct lineage *lineage = &change->slot->lineage;
    holds_forget_saved(change->replicator->slots, change->number, STORE_ALL_DATABASES);
    lineage->donor_term = donor->terms[0].id;
    lineage->donor_version = donor->version;
    change_add_record(change, &(struct peer_record){.kind = RECORD_MERGING,
                                                    .key = {.slot = (uint16_t)change->number},
                                                    .item = {.version = lineage->donor_term},
                                                    .slot_version = lineage->donor_version});
}

void change_receipt(struct change *change, struct write_id id, struct bytes outcome) {
    struct receipts *receipts = &change->replicator->slots->receipts;
    struct receipt receipt = {id, change->replicator->turn->now_ms, outcome};
    receipts_add(receipts, change->number, &receipt, receipt.ran_ms);
    uint64_t watermark = watermarks_get(&receipts->watermarks, id.writer);
    change_add_record(change, &(struct peer_record){
                                  .kind = RECORD_RECEIPT,
                                  .key = {.slot = (uint16_t)change->number},
                                  .item = {.value = receipt.outcome, .expire_ms = receipt.ran_ms},
                                  .write = id,
                                  .watermark = MIN_OF(watermark, id.sequence)});
}

struct changed_key {
    struct store_key key; // its bytes are in replicator.key_bytes, in order
    uint64_t slot_version;
};

static void add_state(struct change *change, const struct store_key *key, const struct item *item,
                      uint64_t slot_version) {
    change->put_bytes += item ? (uint64_t)room_cost(key, item) : 0;
    change_add_record(change,
                      &(struct peer_record){.kind = item ? RECORD_PUT : RECORD_DELETE,
                                            .key = *key,
                                            .item = item ? *item : (struct item){.version = 0},
                                            .slot_version = slot_version,
                                            .count = change->is_unadmitted});
}

// One that is too large for a frame reaches the copies through repair.
static void add_object(struct change *change, const struct store_key *key,
                       const struct item *item) {
    struct peer_record record = {.kind = RECORD_PUT,
                                 .key = *key,
                                 .item = *item,
                                 .slot_version = change->version,
                                 .count = change->is_unadmitted,
                                 .cost = (uint64_t)room_cost(key, item)};
    if (item->object && object_image_bytes(item->object) > MOST_IMAGE_BYTES) {
        record.item.object = NULL;
    }
    change->put_bytes += record.cost;
    pieces_put_whole(&change->replicator->records, &record);
}

// The owner does not know which items a copy has shed, and a key that is written should get its
// copy back. So a short string always goes whole, and a long one now and then.
static bool is_due_whole(const struct change *change, const struct item *item) {
    bool may_lack = false;
    for (unsigned i = 0; i < change->slot->copy_count; i++) {
        may_lack |= change->slot->copies[i].stock.lacks;
    }
    return may_lack && rng_below(&change->replicator->turn->rng, item->value.size) < RESENT_BYTES;
}

// A copy that cannot apply a patch is left without the key, so a string goes whole unless every
// copy that had it is sure to have it still.
bool change_may_patch(const struct change *change, const struct item *item,
                      int64_t base_expire_ms) {
    const struct slots *slots = change->replicator->slots;
    const struct slot *slot = change->slot;
    // A transaction sends its keys' last states at its end, so the copies lack the earlier ones.
    if (item->type != TYPE_STRING || item->value.size < LEAST_PATCHED_BYTES || change->folds ||
        slots->is_upgrading || slot_count_copies(slot, COPY_WHOLE) < slot->copy_count) {
        return false;
    }
    bool may_expire_first =
        base_expire_ms && base_expire_ms - change->replicator->turn->now_ms < PATCH_TRIP_MS;
    // One that becomes pinned must get back the copies that it has shed.
    bool may_be_pinned = base_expire_ms && !item->expire_ms && room_is_limited(slots, slot);
    return !may_expire_first && !may_be_pinned && !is_due_whole(change, item);
}

void change_patch(struct change *change, const struct store_key *key, const struct item *item,
                  uint64_t base_version, struct bytes changes, size_t offset,
                  const struct store_key *moved_from) {
    change->slot->term_is_unused = false;
    lineage_note_item(&change->slot->lineage, key, item, change->version);
    readers_note_change(&change->replicator->slots->readers, key, change->origin);
    struct peer_record record = {.kind = RECORD_PATCH,
                                 .key = *key,
                                 .item = *item,
                                 .slot_version = change->version,
                                 .count = base_version,
                                 .bytes = offset,
                                 .room = moved_from != NULL};
    record.item.object = NULL;
    record.item.value = moved_from ? moved_from->bytes : changes;
    record.cost = 2 * (uint64_t)room_cost(key, &record.item); // a sorted set keeps each name twice
    change->put_bytes += record.cost;
    change_add_record(change, &record);
}

// The tombstones stay, which is safe: one too many can only make a merge drop a key.
void change_take_back(struct change *change, struct change_mark mark) {
    struct lineage *lineage = &change->slot->lineage;
    if (lineage->version != mark.version) {
        lineage->version = mark.version;
        lineage->last_removal = MIN_OF(lineage->last_removal, mark.version);
        change->slot->term_is_unused = mark.term_is_unused;
    }
    change->put_bytes = 0;
    buf_reset(&change->replicator->records, KEEP_BYTES);
    buf_reset(&change->replicator->changed_keys, KEEP_BYTES);
    buf_reset(&change->replicator->key_bytes, KEEP_BYTES);
}

void change_item(struct change *change, const struct store_key *key, const struct item *item) {
    change->slot->term_is_unused = false;
    lineage_note_item(&change->slot->lineage, key, item, change->version);
    readers_note_change(&change->replicator->slots->readers, key, change->origin);
    if (item && item->type && !change->replicator->slots->has_collections) {
        change->replicator->slots->has_collections = true;
    }
    if (!change->slot->copy_count) {
        return;
    }
    if (item && (item->object || item_is_hollow(item))) {
        add_object(change, key, item);
    } else if (change->folds) {
        struct changed_key changed = {*key, change->version};
        buf_append(&change->replicator->changed_keys, &changed, sizeof changed);
        buf_append_bytes(&change->replicator->key_bytes, key->bytes);
    } else {
        add_state(change, key, item, change->version);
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
    return a->slot_version < b->slot_version ? -1 : 1;
}

// Sorting brings each key's changes together, the last one last.
static void add_last_states(struct change *change) {
    struct replicator *replicator = change->replicator;
    struct changed_key *all = (struct changed_key *)replicator->changed_keys.data;
    replicator->records.failed |= replicator->changed_keys.failed || replicator->key_bytes.failed;
    size_t count = replicator->records.failed ? 0 : replicator->changed_keys.size / sizeof *all;
    for (size_t i = 0, offset = 0; i < count; offset += all[i++].key.bytes.size) {
        all[i].key.bytes.data = replicator->key_bytes.data + offset;
    }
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
        bool present = store_peek(replicator->slots->store, key, replicator->turn->now_ms, &item);
        // A key that has an object by now has had a later record.
        if (!present || !item.object) {
            add_state(change, key, present ? &item : NULL, all[i].slot_version);
        }
    }
    buf_reset(&replicator->key_bytes, KEEP_BYTES);
    buf_reset(&replicator->changed_keys, KEEP_BYTES);
}

void change_flush(struct change *change, unsigned db_mask, int64_t flush_at_ms) {
    change->slot->term_is_unused = false;
    slots_note_flush_time(change->replicator->slots, flush_at_ms);
    holds_forget_saved(change->replicator->slots, change->number, db_mask);
    store_slot_clear(change->replicator->slots->store, change->number, db_mask);
    if (db_mask) {
        bus_post_flush(change->replicator->slots->readers.bus, FLUSH_BY_CLIENT);
    }
    lineage_note_flush(&change->slot->lineage, db_mask, flush_at_ms, ++change->version);
    change_add_record(change,
                      &(struct peer_record){.kind = RECORD_FLUSH,
                                            .key = {.slot = (uint16_t)change->number},
                                            .item = {.flags = db_mask, .expire_ms = flush_at_ms},
                                            .slot_version = change->version});
}

void change_replicate(struct change *change) {
    struct buf *records = &change->replicator->records;
    if (change->folds) {
        add_last_states(change);
    }
    if (!records->size && !records->failed) {
        return;
    }
    for (unsigned i = 0; i < change->slot->copy_count; i++) {
        struct channel *channel = change->slot->copies[i].channel;
        if (copy_gets_changes(&change->slot->copies[i])) {
            channel_queue(channel, records);
            room_note_sent(channel, change->put_bytes);
        }
    }
    change->put_bytes = 0;
    change->replicator->has_queued = true;
    buf_reset(records, KEEP_BYTES);
}

void change_flush_now(struct replicator *replicator, unsigned number, unsigned db_mask) {
    struct change change;
    change_begin(&change, replicator, number);
    const struct lineage *lineage = &change.slot->lineage;
    bool is_due = lineage_flush_is_due(lineage, replicator->turn->now_ms);
    change_flush(&change, db_mask, is_due ? 0 : lineage->flush_at_ms);
    change_replicate(&change);
}

void change_flush_all_due(struct replicator *replicator) {
    struct slots *slots = replicator->slots;
    for (unsigned number = 0; number < slots->config->slot_count; number++) {
        store_lock(slots->store, number);
        if (slot_is_open(slots, number)) {
            change_flush_if_due(replicator, number);
        }
        store_unlock(slots->store, number);
    }
}
