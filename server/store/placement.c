// Plans a record, and finds it a place under the space lock.
#include "server/store/placement.h"

#include "server/store/cleaner.h"
#include "server/store/heap.h"
#include "server/store/pinned.h"
#include "server/store/policy.h"
#include "server/store/stripes.h"

size_t placement_object_bytes(const struct store_key *key) {
    return shape_bytes(SHAPE_WIDEST, key->bytes.size, sizeof(struct object *));
}

struct placement placement_plan(const struct store *store, const struct store_key *key,
                                const struct item *item, struct demand demand) {
    const struct space *space = &store->space;
    if (item->object) {
        demand.bytes = heap_charge_for(placement_object_bytes(key) + object_bytes(item->object));
        demand.is_for_heap = true;
        return (struct placement){key->db | SHAPE_WIDEST, demand, .is_growing = false};
    }
    size_t value_bytes = record_value_bytes_for(item);
    if (demand.is_for_heap) {
        demand.bytes =
            heap_charge_for_growing(space, shape_bytes(SHAPE_WIDEST, key->bytes.size, value_bytes));
        return (struct placement){key->db | SHAPE_WIDEST, demand, .is_growing = true};
    }
    unsigned shape = record_shape_for(key, item, *index_version_base(&store->index, key));
    demand.bytes = space_padded(space, shape_bytes(shape, key->bytes.size, value_bytes));
    if (space_is_large(space, demand.bytes)) {
        // With every field, it never has to be copied to gain one.
        shape = key->db | SHAPE_WIDEST;
        demand.bytes = shape_bytes(shape, key->bytes.size, value_bytes);
    }
    return (struct placement){shape, demand, .is_growing = false};
}

static bool place(struct space *space, const struct placement *plan, size_t record_bytes,
                  uint32_t *ref) {
    const struct demand *demand = &plan->demand;
    if (!demand->is_for_heap) {
        return space_add_record(space, demand->kind, demand->bytes, ref);
    }
    return (plan->is_growing ? heap_add_growing : heap_add_object)(
        space, demand->kind, record_bytes, demand->bytes, ref);
}

struct record *placement_start(struct store *store, const struct placement *plan,
                               const struct store_key *key, size_t value_bytes, uint32_t *ref) {
    if (!place(&store->space, plan, shape_bytes(plan->shape, key->bytes.size, value_bytes), ref)) {
        return NULL;
    }
    struct record *record = space_record(&store->space, *ref);
    record_start(record, plan->shape, key, value_bytes);
    record_set_marks(record, MARK_LIVE);
    stripes_count_added(store, plan->demand.bytes);
    if (plan->demand.kind == QUEUE_PINNED && slot_is_spare(store, key->slot)) {
        store->may_have_pinned_spares = true;
    }
    return record;
}

static bool pins(const struct store *store, const struct item *item) {
    return store_pins(store->config.eviction, item->expire_ms);
}

enum queue_kind placement_queue_after(const struct store *store, const struct store_key *key,
                                      uint32_t ref, const struct item *item) {
    if (pins(store, item)) {
        return QUEUE_PINNED;
    }
    return policy_queue_after(store, key->slot, space_segment(&store->space, ref)->kind,
                              record_marks(space_record(&store->space, ref)) & MARK_HEAT);
}

enum queue_kind placement_first_queue(const struct store *store, const struct store_key *key,
                                      const struct item *item) {
    if (pins(store, item)) {
        return QUEUE_PINNED;
    }
    bool proven = slot_is_spare(store, key->slot) ? item->heat == STORE_MAX_HEAT : item->proven;
    return policy_queue(store, key->slot, proven);
}

// A pinned item keeps all its copies, so within their limit those displace whatever may be evicted.
bool placement_make_room(struct store *store, const struct store_key *key, struct demand demand,
                         bool is_new, int64_t now_ms) {
    if (demand.kind == QUEUE_PINNED && demand.claim != CLAIM_WRITE) {
        if (!pinned_admit_copy(store, key->slot, demand.bytes, demand.was_held)) {
            return false;
        }
        demand.claim = CLAIM_MOVE;
    } else if (demand.kind != QUEUE_PINNED && demand.claim == CLAIM_WRITE) {
        demand.claim = policy_claim_of_write(store, &store->spare_credit_bytes, demand, is_new);
        if (demand.claim != CLAIM_WRITE && cleaner_make_room(store, demand, now_ms)) {
            return true;
        }
        demand.claim = CLAIM_WRITE;
    }
    return cleaner_make_room(store, demand, now_ms);
}
