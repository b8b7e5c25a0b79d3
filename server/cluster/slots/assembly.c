// The objects that are arriving in pieces.
#include "server/cluster/slots/assembly.h"

#include "common/util.h"
#include "server/cluster/slots/pieces.h"

enum {
    MOST_DEFERRED_BYTES = 64 * 1024 * 1024
};

struct assembly {
    struct assembly *next;
    struct channel *channel; // a reference
    uint64_t id, piece_count;
    struct store_key key; // its bytes are `key_bytes`
    struct item item;     // with the fields of the last patch; hollow once it has failed
    struct buf patches;
    size_t reserved_bytes;
    uint8_t key_bytes[];
};

static struct assembly **find(struct slots *slots, const struct store_key *key) {
    struct assembly **place = &slots->assemblies;
    while (*place && !store_keys_equal(&(*place)->key, key)) {
        place = &(*place)->next;
    }
    return place;
}

static void give_up(struct store *store, struct assembly *assembly) {
    store_unreserve(store, assembly->key.slot, assembly->reserved_bytes);
    store_free_object(store, assembly->item.object);
    buf_free(&assembly->patches);
    assembly->reserved_bytes = 0;
    assembly->item.object = NULL;
}

static void forget(struct store *store, struct assembly **place) {
    struct assembly *assembly = *place;
    *place = assembly->next;
    give_up(store, assembly);
    channel_release(assembly->channel);
    free(assembly);
}

void assembly_cancel(struct slots *slots, const struct store_key *key) {
    struct assembly **place = find(slots, key);
    if (*place) {
        forget(slots->store, place);
    }
}

void assembly_cancel_all(struct slots *slots, unsigned number, unsigned db_mask) {
    for (struct assembly **place = &slots->assemblies; *place;) {
        if ((*place)->key.slot == number && db_mask >> (*place)->key.db & 1) {
            forget(slots->store, place);
        } else {
            place = &(*place)->next;
        }
    }
}

void assembly_tick(struct slots *slots) {
    for (struct assembly **place = &slots->assemblies; *place;) {
        unsigned number = (*place)->key.slot;
        if ((*place)->channel->state == CHANNEL_LIVE) {
            place = &(*place)->next;
        } else {
            store_lock(slots->store, number);
            forget(slots->store, place);
            store_unlock(slots->store, number);
        }
    }
}

bool assembly_defer(struct slots *slots, const struct peer_record *record) {
    struct assembly *assembly = *find(slots, &record->key);
    if (!assembly) {
        return false;
    }
    if (assembly->item.object) {
        buf_append_bytes(&assembly->patches, record->item.value);
    }
    if (assembly->item.version != record->count || assembly->patches.failed ||
        assembly->patches.size > MOST_DEFERRED_BYTES) {
        give_up(slots->store, assembly);
    }
    assembly->item.version = record->item.version;
    assembly->item.expire_ms = record->item.expire_ms;
    return true;
}

static struct object *new_object(const struct item *item) {
    bool is_known = item->type != TYPE_STRING && item->type < TYPE_COUNT;
    return is_known ? object_new((enum item_type)item->type) : NULL;
}

// A copy that has this version needs only its fields, and keeps it while the pieces pass.
static bool has_already(struct replicator *replicator, const struct peer_record *record) {
    struct store *store = replicator->slots->store;
    struct item own;
    return store_peek(store, &record->key, replicator->turn->now_ms, &own) && own.object &&
           own.version == record->item.version &&
           store_amend(store, &record->key, &record->item, replicator->turn->now_ms) ==
               STORE_CHANGED;
}

static void begin(struct slots *slots, struct channel *channel, const struct peer_record *record) {
    struct bytes key = record->key.bytes;
    struct assembly *assembly = must_calloc(1, sizeof *assembly + key.size);
    *assembly = (struct assembly){.next = slots->assemblies,
                                  .channel = channel_retain(channel),
                                  .id = record->bytes,
                                  .key = record->key,
                                  .item = record->item};
    assembly->key.bytes.data = key.size ? memcpy(assembly->key_bytes, key.data, key.size) : NULL;
    assembly->item.value = bytes_of(NULL, 0);
    assembly->item.object = new_object(&record->item);
    slots->assemblies = assembly;
}

static void add_piece(struct replicator *replicator, struct assembly *assembly,
                      const struct peer_record *record) {
    struct store *store = replicator->slots->store;
    struct object *object = assembly->item.object;
    if (!object) {
        return;
    }
    if (record->count != assembly->piece_count++ ||
        !object_read_image(object, record->item.value) ||
        !store_fits(store, assembly->key.bytes.size, object_bytes(object))) {
        give_up(store, assembly);
        return;
    }
    size_t more_bytes =
        object_bytes(object) - MIN_OF(object_bytes(object), assembly->reserved_bytes);
    if (store_reserve(store, &assembly->key, &assembly->item, more_bytes,
                      replicator->turn->now_ms)) {
        assembly->reserved_bytes += more_bytes;
    } else {
        give_up(store, assembly);
    }
}

// Gives `record` the object if it is sound, and otherwise leaves its item hollow.
static void complete(struct store *store, struct peer_record *record, struct object *object,
                     struct bytes patches) {
    if (object &&
        !(object_is_whole(object) && object_apply(object, patches) && object_is_whole(object))) {
        store_free_object(store, object);
        object = NULL;
    }
    record->kind = piece_kind(record);
    record->item.type = MAX_OF(record->item.type, (uint8_t)TYPE_HASH);
    record->item.value = bytes_of(NULL, 0);
    record->item.object = object;
    record->count = (record->room & PIECE_IS_UNADMITTED) != 0;
}

bool assembly_take(struct replicator *replicator, struct channel *channel,
                   struct peer_record *record) {
    struct slots *slots = replicator->slots;
    enum record_kind kind = piece_kind(record);
    bool is_last = record->room & PIECE_IS_LAST;
    if (record->count == 0 && is_last) {
        struct object *object = new_object(&record->item);
        if (object && !object_read_image(object, record->item.value)) {
            store_free_object(slots->store, object);
            object = NULL;
        }
        complete(slots->store, record, object, bytes_of(NULL, 0));
        return true;
    }
    if (record->count == 0) {
        assembly_cancel(slots, &record->key);
        if (kind != RECORD_COPIED || !has_already(replicator, record)) {
            begin(slots, channel, record);
        }
    }
    struct assembly **place = find(slots, &record->key);
    struct assembly *assembly = *place;
    if (!assembly || assembly->channel != channel || assembly->id != record->bytes) {
        // A merge must still hear of the key, or the owner's older item might stay.
        if (is_last && kind == RECORD_DONATED) {
            complete(slots->store, record, NULL, bytes_of(NULL, 0));
            return true;
        }
        return false;
    }
    add_piece(replicator, assembly, record);
    if (is_last) {
        record->item = assembly->item;
        complete(slots->store, record, assembly->item.object, buf_bytes(&assembly->patches));
        assembly->item.object = NULL;
        forget(slots->store, place);
    }
    return is_last;
}
