// Applies patches, and accounts for the items that a copy turns out to lack.
#include "server/cluster/slots/patch.h"

#include "common/util.h"
#include "server/cluster/slots/assembly.h"
#include "server/cluster/slots/transfer.h"

void patch_note_missing(struct slots *slots, const struct store_key *key, const struct item *item) {
    store_delete(slots->store, key, BEFORE_ANY_EXPIRY);
    lineage_add_tombstone(&slots->all[key->slot].lineage, key, item->version);
    slot_note_lack(slots, key->slot,
                   store_pins(slots->config->eviction, item->expire_ms) ? LACK_PINNED
                                                                        : LACK_EVICTABLE);
}

static bool find_base(struct store *store, const struct store_key *key,
                      const struct peer_record *record, struct item *base) {
    return store_peek(store, key, BEFORE_ANY_EXPIRY, base) && base->version == record->count &&
           (record->item.type == TYPE_STRING ? base->type == TYPE_STRING : base->object != NULL);
}

// Returns false if the key is to be counted as missing.
static bool apply(struct replicator *replicator, const struct peer_record *record,
                  const struct item *base) {
    struct store *store = replicator->slots->store;
    // The owner made the change before the item expired, however late it comes.
    int64_t now_ms = replicator->turn->now_ms;
    now_ms = base->expire_ms ? MIN_OF(now_ms, base->expire_ms - 1) : now_ms;
    struct item item = record->item;
    struct bytes changes = item.value;
    if (base->object && !(object_apply(base->object, changes) && object_is_whole(base->object))) {
        return false;
    }
    if (base->object || !changes.size) {
        return (!item.cas || item.cas == base->cas) &&
               store_amend(store, &record->key, &item, now_ms) == STORE_CHANGED;
    }
    if (base->cas || item.cas || record->bytes > base->value.size) {
        return false;
    }
    item.value.size = MAX_OF(base->value.size, record->bytes + changes.size);
    return store_splice(store, &record->key, &item, record->bytes, changes, now_ms) ==
           STORE_CHANGED;
}

static void move(struct replicator *replicator, const struct peer_record *record) {
    struct slots *slots = replicator->slots;
    struct store_key source = record->key;
    source.bytes = record->item.value;
    source.hash = store_hash(slots->store, source.bytes);
    assembly_cancel(slots, &record->key);
    struct item base;
    if (!find_base(slots->store, &source, record, &base) || !base.object) {
        patch_note_missing(slots, &record->key, &record->item);
        return;
    }
    struct item item = record->item;
    item.value = bytes_of(NULL, 0);
    item.type = base.type;
    item.object = object_clone(base.object);
    store_delete(slots->store, &source, BEFORE_ANY_EXPIRY);
    store_put(slots->store, &record->key, &item, replicator->turn->now_ms);
    store_free_object(slots->store, item.object);
}

// A copy that is being filled will get the key by and by, and one that has shed items has said so.
static bool should_have_every_key(const struct slots *slots, unsigned number) {
    const struct slot *slot = &slots->all[number];
    return slot_role(slots, number) == SLOT_COPY && !slot->refresh && slot->lack == LACK_NONE;
}

void patch_take(struct replicator *replicator, const struct peer_record *record) {
    struct slots *slots = replicator->slots;
    const struct store_key *key = &record->key;
    struct item base;
    if (record->room) {
        move(replicator, record);
    } else if (assembly_defer(slots, record)) {
        store_delete(slots->store, key, BEFORE_ANY_EXPIRY); // an older one, in a refresh
    } else if (find_base(slots->store, key, record, &base)) {
        if (!apply(replicator, record, &base)) {
            patch_note_missing(slots, key, &record->item);
        }
    } else if (should_have_every_key(slots, key->slot)) {
        patch_note_missing(slots, key, &record->item);
    } else {
        store_delete(slots->store, key, BEFORE_ANY_EXPIRY);
        lineage_add_tombstone(&slots->all[key->slot].lineage, key, record->item.version);
    }
}
