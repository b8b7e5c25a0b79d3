// Writes of one key.
#include "server/store/writes.h"

#include "server/store/cleaner.h"
#include "server/store/heap.h"
#include "server/store/items.h"
#include "server/store/pinned.h"
#include "server/store/policy.h"
#include "server/store/stripes.h"

enum {
    MAX_VALUE_BYTES = 1 << 30
};

bool store_fits(const struct store *store, size_t key_bytes, size_t value_bytes) {
    const struct space *space = &store->space;
    size_t other_segments = CLEANER_RESERVED_SEGMENTS + CLEANER_SLACK_SEGMENTS + 1;
    return key_bytes <= STORE_MAX_KEY_BYTES && value_bytes <= MAX_VALUE_BYTES &&
           shape_bytes(SHAPE_WIDEST, key_bytes, value_bytes + sizeof(uint64_t)) <=
               space->budget_bytes - other_segments * space->segment_bytes;
}

// A record that is yet to be given a place.
struct placement {
    unsigned shape;
    struct demand demand;
    bool is_growing;
};

static size_t object_record_bytes(const struct store_key *key) {
    return shape_bytes(SHAPE_WIDEST, key->bytes.size, sizeof(struct object *));
}

static struct placement plan_record(const struct store *store, const struct store_key *key,
                                    const struct item *item, struct demand demand) {
    const struct space *space = &store->space;
    if (item->object) {
        demand.bytes = heap_charge_for(object_record_bytes(key) + object_bytes(item->object));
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

// Needs the space lock and room. The rest of the record can be written under the slot's lock alone.
static struct record *start_record(struct store *store, const struct placement *plan,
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

void write_fields(struct store *store, const struct store_key *key, uint32_t ref,
                  const struct item *item, int64_t old_expire_ms) {
    record_write_fields(space_record(&store->space, ref), item);
    index_count_expiring(&store->index, key, (item->expire_ms != 0) - (old_expire_ms != 0));
    if (item->expire_ms) {
        space_note_expiry(space_segment(&store->space, ref), item->expire_ms);
    }
}

static bool pins(const struct store *store, const struct item *item) {
    return store_pins(store->config.eviction, item->expire_ms);
}

bool write_suits(const struct store *store, const struct store_key *key,
                 const struct record *record, const struct item *item) {
    bool changes_pin = store->config.eviction == STORE_EVICT_EXPIRING &&
                       !item->expire_ms != !record_expiry(record);
    return !changes_pin && record_can_hold(record, item, *index_version_base(&store->index, key));
}

// The queue for an item that replaces the record `ref`.
static enum queue_kind queue_after(const struct store *store, const struct store_key *key,
                                   uint32_t ref, const struct item *item) {
    if (pins(store, item)) {
        return QUEUE_PINNED;
    }
    return policy_queue_after(store, key->slot, space_segment(&store->space, ref)->kind,
                              record_marks(space_record(&store->space, ref)) & MARK_HEAT);
}

// The queue for an item that replaces none.
static enum queue_kind first_queue(const struct store *store, const struct store_key *key,
                                   const struct item *item) {
    if (pins(store, item)) {
        return QUEUE_PINNED;
    }
    bool proven = slot_is_spare(store, key->slot) ? item->heat == STORE_MAX_HEAT : item->proven;
    return policy_queue(store, key->slot, proven);
}

// Needs the space lock. A pinned item keeps all its copies, so within their limit those displace
// whatever may be evicted.
static bool make_room(struct store *store, const struct store_key *key, struct demand demand,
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

// An item on its way into a record.
struct insertion {
    const struct store_key *key;
    const struct item *item;
    struct placement plan;
    bool is_new; // it replaces none
    uint32_t ref;
};

// The usual way, with only the stripe's lock.
static struct record *start_in_stripe(struct stripe *stripe, struct insertion *insertion) {
    struct store *store = stripe->store;
    const struct store_key *key = insertion->key;
    struct demand *demand = &insertion->plan.demand;
    struct segment *open = stripe->open[demand->kind];
    if (!segment_has_room(open, demand->bytes)) {
        return NULL;
    }
    struct record *record = segment_end(open);
    size_t value_bytes = record_value_bytes_for(insertion->item);
    insertion->ref = space_ref_at(&store->space, record);
    if (!index_try_add(&store->index, key, insertion->ref,
                       shape_bytes(insertion->plan.shape, key->bytes.size, value_bytes))) {
        return NULL;
    }
    record_start(record, insertion->plan.shape, key, value_bytes);
    record_set_marks(record, MARK_LIVE);
    segment_extend(open, demand->bytes);
    stripe->added_bytes += demand->bytes;
    demand->claim =
        policy_claim_of_write(store, &stripe->spare_credit_bytes, *demand, insertion->is_new);
    return record;
}

static struct record *start_in_space(struct store *store, struct insertion *insertion,
                                     int64_t now_ms) {
    const struct store_key *key = insertion->key;
    const struct item *item = insertion->item;
    struct placement *plan = &insertion->plan;
    stripes_enter_space(store, key->slot);
    if (plan->is_growing && !space_can_add_object(&store->space)) {
        plan->demand.is_for_heap = false;
        *plan = plan_record(store, key, item, plan->demand);
    }
    size_t value_bytes = item->object ? sizeof item->object : record_value_bytes_for(item);
    struct record *record = make_room(store, key, plan->demand, insertion->is_new, now_ms)
                                ? start_record(store, plan, key, value_bytes, &insertion->ref)
                                : NULL;
    // From here on the record owns the clone, also if it is discarded.
    if (record && item->object) {
        struct object *clone = object_clone(item->object);
        record_write_value(record, bytes_of(&clone, sizeof clone));
    }
    if (record && !index_add(&store->index, key, insertion->ref)) {
        index_discard_record(&store->index, insertion->ref);
        record = NULL;
    }
    plan->demand.claim = store->stripe->demand.claim;
    stripes_leave_space(store, key->slot);
    return record;
}

static bool is_striped(const struct space *space, const struct demand *demand) {
    return demand->claim == CLAIM_WRITE && demand->kind < QUEUE_STRIPED_KINDS &&
           !demand->is_for_heap && !space_is_large(space, demand->bytes);
}

static bool insert(struct store *store, const struct store_key *key, const struct item *item,
                   unsigned marks, struct demand demand, bool is_new, int64_t now_ms) {
    if (!index_root(&store->index, key->slot, key->db)) {
        *index_version_base(&store->index, key) = item->version;
    }
    if (demand.kind == QUEUE_PROBATION && ghost_take(&store->ghost, key->hash)) {
        demand.kind = QUEUE_MAIN;
        marks |= MARK_REPRIEVE;
    }
    struct insertion insertion = {key, item, plan_record(store, key, item, demand),
                                  .is_new = is_new};
    struct demand *planned = &insertion.plan.demand;
    planned->is_striped = is_striped(&store->space, planned);
    struct stripe *stripe = planned->is_striped ? stripe_try(store) : NULL;
    struct record *record = stripe ? start_in_stripe(stripe, &insertion) : NULL;
    if (!record) {
        if (stripe) {
            lock_release(&stripe->lock);
        }
        record = start_in_space(store, &insertion, now_ms);
        if (!record) {
            return false;
        }
        stripe = planned->is_striped ? stripe_try(store) : NULL;
    }
    record_set_marks(record, marks);
    record_write_value(record, item->value);
    write_fields(store, key, insertion.ref, item, 0);
    if (stripe) {
        stripe_finish(stripe, *planned, key->slot, now_ms);
    }
    return true;
}

bool write_item(struct store *store, const struct store_key *key, const struct item *item,
                struct demand demand, int64_t now_ms) {
    uint32_t ref;
    struct record *old = find_live(store, key, now_ms, &ref);
    unsigned marks = old ? record_marks(old) & (MARK_HEAT | MARK_TOLD | MARK_REPRIEVE) : 0;
    marks = with_heat(marks, MAX_OF(marks & MARK_HEAT, item->heat)) | MARK_LIVE;
    if (old && record_value(old).size == record_value_bytes_for(item) && !item->object &&
        !space_has_object(&store->space, ref) && write_suits(store, key, old, item)) {
        record_set_marks(old, marks | (demand.claim == CLAIM_WRITE ? MARK_REPRIEVE : 0));
        write_fields(store, key, ref, item, record_expiry(old));
        record_write_value(old, item->value);
        return true;
    }
    demand.kind = old ? queue_after(store, key, ref, item) : first_queue(store, key, item);
    if (old) {
        index_remove(&store->index, key, ref);
    }
    bool stored = store_fits(store, key->bytes.size, item_bytes(item)) &&
                  insert(store, key, item, marks, demand, !old, now_ms);
    if (!stored) {
        store_note_loss(store, key, item->version, store_loss_for(store, key->slot, demand.kind));
    }
    return stored;
}

bool store_put(struct store *store, const struct store_key *key, const struct item *item,
               int64_t now_ms) {
    return write_item(store, key, item, (struct demand){.claim = CLAIM_WRITE}, now_ms);
}

static enum claim claim_of_copy(const struct store *store, const struct store_key *key,
                                const struct item *item) {
    enum claim as_spare = item->heat == STORE_MAX_HEAT ? CLAIM_SPARES : CLAIM_FREE;
    return slot_is_spare(store, key->slot) ? as_spare : CLAIM_MOVE;
}

bool store_put_copy(struct store *store, const struct store_key *key, const struct item *item,
                    int64_t now_ms) {
    return write_item(store, key, item, (struct demand){.claim = claim_of_copy(store, key, item)},
                      now_ms);
}

bool store_put_if_room(struct store *store, const struct store_key *key, const struct item *item,
                       int64_t now_ms) {
    return write_item(store, key, item, (struct demand){.claim = CLAIM_FREE, .was_held = true},
                      now_ms);
}

bool store_reserve(struct store *store, const struct store_key *key, const struct item *item,
                   size_t bytes, int64_t now_ms) {
    struct demand demand = {.kind = first_queue(store, key, item),
                            .bytes = bytes,
                            .claim = claim_of_copy(store, key, item),
                            .is_for_heap = true};
    stripes_enter_space(store, key->slot);
    bool has_room = make_room(store, key, demand, true, now_ms);
    if (has_room) {
        heap_charge(&store->space, (int64_t)bytes);
    }
    stripes_leave_space(store, key->slot);
    return has_room;
}

void store_unreserve(struct store *store, unsigned slot, size_t bytes) {
    stripes_enter_space(store, (int)slot);
    heap_charge(&store->space, -(int64_t)bytes);
    stripes_leave_space(store, (int)slot);
}

void store_lose(struct store *store, const struct store_key *key, const struct item *item) {
    store_delete(store, key, 0);
    store_note_loss(store, key, item->version,
                    store_loss_for(store, key->slot, first_queue(store, key, item)));
}

void store_refuse(struct store *store, const struct store_key *key, const struct item *item) {
    store_note_loss(store, key, item->version, STORE_SHED_PINNED);
}

void write_enter_space(struct store *store, const struct store_key *key, uint32_t ref) {
    struct record *record = space_record(&store->space, ref);
    record_set_marks(record, record_marks(record) | MARK_REPRIEVE);
    stripes_enter_space(store, key->slot);
}

// A large record has every field, so it has only to change its queue.
static enum store_change repin_large(struct store *store, const struct store_key *key,
                                     const struct item *item, uint32_t *ref) {
    write_enter_space(store, key, *ref);
    bool is_there = index_find(&store->index, key, ref);
    if (is_there) {
        enum queue_kind kind = queue_after(store, key, *ref, item);
        index_count_bytes(&store->index, key, *ref, -1);
        space_requeue(&store->space, space_segment(&store->space, *ref), kind);
        index_count_bytes(&store->index, key, *ref, 1);
    }
    stripes_leave_space(store, key->slot);
    return is_there ? STORE_CHANGED : STORE_NOT_THERE;
}

// Moves an item to a record with the fields of `item`, all but which it writes. Making room may
// move it or evict it, so it is looked up again.
static enum store_change relocate(struct store *store, const struct store_key *key,
                                  const struct item *item, uint32_t *ref, int64_t now_ms) {
    struct demand demand = {.kind = queue_after(store, key, *ref, item), .claim = CLAIM_WRITE};
    struct placement plan = plan_record(store, key, item, demand);
    write_enter_space(store, key, *ref);
    bool has_room = cleaner_make_room(store, plan.demand, now_ms);
    uint32_t old_ref;
    const struct record *old = index_find(&store->index, key, &old_ref);
    struct record *record =
        old && has_room ? start_record(store, &plan, key, record_value_bytes_for(item), ref) : NULL;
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
    bytes += object_record_bytes(key);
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
        has_room = growth <= 0 || make_room(store, key, demand, false, now_ms);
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
    struct record *record = find_live(store, key, now_ms, &ref);
    if (!record) {
        return STORE_NOT_THERE;
    }
    struct item old;
    record_read(record, *index_version_base(&store->index, key), &old);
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
