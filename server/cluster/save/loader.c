// Turns a save's messages into slots and items.
#include "server/cluster/save/loader.h"

#include "common/util.h"

void loader_take_slots(struct loader *loader, const save_header *header) {
    struct slots *slots = loader->slots;
    for (size_t i = 0; i < header->n_slots; i++) {
        const Ringcache__Save__Slot *saved = header->slots[i];
        store_lock(slots->store, saved->number);
        // So that the store ranks an owner's items as keys, and not as spare copies.
        slots->is_first_target[saved->number] = saved->is_owner;
        slot_set_role(slots, saved->number, SLOT_PARTIAL);
        slot_set_role(slots, saved->number, SLOT_COPY);
        lineage_from_message(&slots->all[saved->number].lineage, saved->lineage);
        if (saved->lack) {
            slot_note_lack(slots, saved->number,
                           saved->lack == SAVE_LACKS_PINNED ? LACK_PINNED : LACK_EVICTABLE);
        }
        store_unlock(slots->store, saved->number);
    }
}

// One that is left out leaves a tombstone, like any that a holder forgets.
static void put(struct loader *loader, const struct peer_record *record, int64_t now_ms) {
    struct slots *slots = loader->slots;
    const struct store_key *key = &record->key;
    const struct item *item = &record->item;
    struct load_counts *counts =
        slots->is_first_target[key->slot] ? &loader->keys : &loader->copies;
    uint64_t *count = &counts->left_out;
    store_lock(slots->store, key->slot);
    if (item->expire_ms && item->expire_ms <= now_ms) {
        lineage_add_tombstone(&slots->all[key->slot].lineage, key, item->version);
        count = &counts->expired;
    } else if (item_is_hollow(item)) {
        store_lose(slots->store, key, item);
    } else if (store_put_if_room(slots->store, key, item, now_ms)) {
        loader->has_collections |= item->type != TYPE_STRING;
        count = &counts->loaded;
    }
    store_unlock(slots->store, key->slot);
    ++*count;
}

static void drop_object(struct loader *loader) {
    store_free_object(loader->slots->store, loader->object);
    loader->object = NULL;
}

// The store counts an object only once it is whole, so one that outgrows the room is given up
// early.
static void begin_object(struct loader *loader, const struct peer_record *record) {
    loader->type = record->item.type;
    loader->object = object_new((enum item_type)loader->type);
    loader->room_bytes = SIZE_MAX;
    if (!(record->room & PIECE_IS_LAST)) {
        struct store_stats stats;
        store_read_stats(loader->slots->store, &stats);
        loader->room_bytes = stats.limit_bytes - MIN_OF(stats.used_bytes, stats.limit_bytes);
    }
}

static bool take_piece(struct loader *loader, struct peer_record *record, int64_t now_ms) {
    if (record->count != loader->piece_count++ || record->item.type == TYPE_STRING) {
        return false;
    }
    if (!record->count) {
        begin_object(loader, record);
    }
    if (record->item.type != loader->type ||
        (loader->object && !object_read_image(loader->object, record->item.value))) {
        return false;
    }
    if (loader->object && object_bytes(loader->object) > loader->room_bytes) {
        drop_object(loader);
    }
    if (record->room & PIECE_IS_LAST) {
        if (loader->object && !object_is_whole(loader->object)) {
            return false;
        }
        record->item.value = bytes_of(NULL, 0);
        record->item.object = loader->object;
        put(loader, record, now_ms);
        drop_object(loader);
        loader->piece_count = 0;
    }
    return true;
}

static bool take_record(struct loader *loader, struct bytes input, int64_t now_ms) {
    struct slots *slots = loader->slots;
    struct peer_record record;
    if (!peer_record_get(input, &record) || record.key.slot >= slots->config->slot_count ||
        slot_role(slots, record.key.slot) != SLOT_COPY || record.item.type >= TYPE_COUNT) {
        return false;
    }
    record.key.hash = store_hash(slots->store, record.key.bytes);
    if (record.kind == RECORD_PIECE) {
        return take_piece(loader, &record, now_ms);
    }
    if (record.kind != RECORD_COPIED || loader->piece_count) {
        return false;
    }
    put(loader, &record, now_ms);
    return true;
}

bool loader_take_block(struct loader *loader, struct bytes block, int64_t now_ms) {
    struct wire_reader reader = wire_read(block);
    for (struct bytes input; frame_next_is(&reader, FRAME_RECORD, &input);) {
        if (!take_record(loader, input, now_ms)) {
            return false;
        }
    }
    return !reader.failed && reader.at == reader.end;
}

void loader_discard(struct loader *loader) {
    struct slots *slots = loader->slots;
    drop_object(loader);
    for (unsigned number = 0; number < slots->config->slot_count; number++) {
        store_lock(slots->store, number);
        slots->is_first_target[number] = false;
        slot_drop(slots, number);
        store_unlock(slots->store, number);
    }
}

void loader_free(struct loader *loader) {
    drop_object(loader);
}
