// Changes an item's fields, and keeps its value: in place if its record can hold them.
#include "server/store/cleaner.h"
#include "server/store/heap.h"
#include "server/store/items.h"
#include "server/store/placement.h"
#include "server/store/stripes.h"
#include "server/store/writes.h"

// A large record has every field, so it has only to change its queue.
static enum store_change repin_large(struct store *store, const struct store_key *key,
                                     const struct item *item, uint32_t *ref) {
    write_enter_space(store, key, *ref);
    bool is_there = index_find(&store->index, key, ref);
    if (is_there) {
        enum queue_kind kind = placement_queue_after(store, key, *ref, item);
        index_count_bytes(&store->index, key, *ref, -1);
        space_requeue(&store->space, space_segment(&store->space, *ref), kind);
        index_count_bytes(&store->index, key, *ref, 1);
    }
    stripes_leave_space(store, key->slot);
    return is_there ? STORE_CHANGED : STORE_NOT_THERE;
}

// Moves an item's value to a record that has room for the fields of `item`, which the caller then
// writes. Making room may move or evict the item, so it is looked up again.
static enum store_change relocate(struct store *store, const struct store_key *key,
                                  const struct item *item, uint32_t *ref, int64_t now_ms) {
    struct demand demand = {.kind = placement_queue_after(store, key, *ref, item),
                            .claim = CLAIM_WRITE};
    struct placement plan = placement_plan(store, key, item, demand);
    write_enter_space(store, key, *ref);
    bool has_room = cleaner_make_room(store, plan.demand, now_ms);
    uint32_t old_ref;
    const struct record *old = index_find(&store->index, key, &old_ref);
    struct record *record =
        old && has_room ? placement_start(store, &plan, key, record_value_bytes_for(item), ref)
                        : NULL;
    stripes_leave_space(store, key->slot);
    if (!old) {
        return STORE_NOT_THERE;
    }
    if (!record) {
        store_forget(store, key, old_ref, store_loss_for(store, key->slot, demand.kind));
        return STORE_NO_ROOM;
    }
    record_set_marks(record, record_marks(old));
    record_write_value(record, bytes_of(record_value(old).data, item->value.size));
    index_repoint(&store->index, key, old_ref, *ref);
    return STORE_CHANGED;
}

// Charges an object for the size that it has now.
static enum store_change recharge(struct store *store, const struct store_key *key, size_t bytes,
                                  uint32_t *ref, int64_t now_ms) {
    struct space *space = &store->space;
    struct segment *segment = space_segment(space, *ref);
    bytes += placement_object_bytes(key);
    if (heap_charge_suits(segment->size_bytes, bytes)) {
        return STORE_CHANGED;
    }
    write_enter_space(store, key, *ref);
    bool is_there = index_find(&store->index, key, ref);
    bool has_room = true;
    if (is_there) {
        int64_t growth = (int64_t)heap_charge_for(bytes) - (int64_t)segment->size_bytes;
        struct demand demand = {.kind = segment->kind,
                                .bytes = (size_t)MAX_OF(growth, 0),
                                .claim = CLAIM_WRITE,
                                .is_for_heap = true};
        space_dequeue(space, segment); // so that it is not evicted for its own sake
        has_room = growth <= 0 || placement_make_room(store, key, demand, false, now_ms);
        if (has_room) {
            index_count_bytes(&store->index, key, *ref, -1);
            heap_charge(space, growth);
            segment->size_bytes += (size_t)growth;
            index_count_bytes(&store->index, key, *ref, 1);
            stripes_count_added(store, demand.bytes);
        }
        segment->opened = space->now;
        space_enqueue(space, segment, demand.kind);
    }
    stripes_leave_space(store, key->slot);
    if (!has_room) {
        store_forget(store, key, *ref, store_loss_for(store, key->slot, segment->kind));
        return STORE_NO_ROOM;
    }
    return is_there ? STORE_CHANGED : STORE_NOT_THERE;
}

enum store_change store_amend(struct store *store, const struct store_key *key,
                              const struct item *item, int64_t now_ms) {
    uint32_t ref;
    struct item old;
    struct record *record = read_live(store, key, now_ms, &ref, &old);
    if (!record) {
        return STORE_NOT_THERE;
    }
    struct item amended = *item;
    amended.value = old.value;
    amended.object = old.object;
    amended.type = old.type;
    enum store_change change =
        old.object ? recharge(store, key, object_bytes(old.object), &ref, now_ms) : STORE_CHANGED;
    if (change == STORE_CHANGED && !write_suits(store, key, record, &amended)) {
        bool is_large = space_segment_is_large(&store->space, space_segment(&store->space, ref));
        change = is_large ? repin_large(store, key, &amended, &ref)
                          : relocate(store, key, &amended, &ref, now_ms);
    }
    if (change != STORE_CHANGED) {
        return change;
    }
    record = space_record(&store->space, ref);
    record_set_marks(record, record_marks(record) & ~(unsigned)MARK_UNSEEN);
    write_fields(store, key, ref, &amended, old.expire_ms);
    return STORE_CHANGED;
}
