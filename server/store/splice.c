// Changes part of a string: in place if its record has the room, and otherwise in a new one.
#include "server/store/heap.h"
#include "server/store/items.h"
#include "server/store/stripes.h"
#include "server/store/writes.h"

#include <assert.h>

// Returns false if the item was evicted while its slot's lock was lent.
static bool grow(struct store *store, const struct store_key *key, size_t value_bytes,
                 uint32_t *ref) {
    write_enter_space(store, key, *ref);
    struct record *record = index_find(&store->index, key, ref);
    if (record) {
        record_grow(record, value_bytes);
        space_segment(&store->space, *ref)->filled_bytes = record_bytes(record);
    }
    stripes_leave_space(store, key->slot);
    return record != NULL;
}

// Slack is never what keeps an item from fitting.
static bool deserves_slack(struct store *store, const struct store_key *key, size_t size) {
    return size >= SPACE_LEAST_OBJECT_BYTES &&
           store_fits(store, key->bytes.size, heap_charge_for_growing(&store->space, size));
}

static bool rewrite(struct store *store, const struct store_key *key, struct item item,
                    struct bytes old, size_t offset, struct bytes bytes, int64_t now_ms) {
    size_t size = item.value.size;
    uint8_t *value = item_spliced_value(old, offset, bytes, size);
    if (!value) {
        store_lose(store, key, &item);
        return false;
    }
    item.value.data = value;
    struct demand demand = {.claim = CLAIM_WRITE,
                            .is_for_heap = size > old.size && deserves_slack(store, key, size)};
    bool is_stored = write_item(store, key, &item, demand, now_ms);
    free(value);
    return is_stored;
}

enum store_change store_splice(struct store *store, const struct store_key *key,
                               const struct item *item, size_t offset, struct bytes bytes,
                               int64_t now_ms) {
    uint32_t ref;
    struct item old;
    struct record *record = read_live(store, key, now_ms, &ref, &old);
    if (!record) {
        return STORE_NOT_THERE;
    }
    size_t size = item->value.size;
    assert(!old.type && !old.cas && !item->cas && offset <= old.value.size &&
           size == MAX_OF(old.value.size, offset + bytes.size));
    // A record may have kept the room of a token that it no longer has.
    size_t room_bytes = record_value(record).size;
    bool has_room = size == room_bytes ||
                    (size > room_bytes &&
                     heap_has_slack_for(space_segment(&store->space, ref),
                                        shape_bytes(record->shape, key->bytes.size, size)));
    if (!has_room || !write_suits(store, key, record, item)) {
        return rewrite(store, key, *item, old.value, offset, bytes, now_ms) ? STORE_CHANGED
                                                                            : STORE_NO_ROOM;
    }
    if (size > room_bytes && !grow(store, key, size, &ref)) {
        return STORE_NOT_THERE;
    }
    if (bytes.size) {
        memcpy((uint8_t *)old.value.data + offset, bytes.data, bytes.size);
    }
    record_set_marks(record, (record_marks(record) & ~(unsigned)MARK_UNSEEN) | MARK_REPRIEVE);
    write_fields(store, key, ref, item, old.expire_ms);
    return STORE_CHANGED;
}
