// Adds or replaces one item.
#include "server/store/writes.h"

#include "server/store/cleaner.h"
#include "server/store/heap.h"
#include "server/store/items.h"
#include "server/store/placement.h"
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

void write_fields(struct store *store, const struct store_key *key, uint32_t ref,
                  const struct item *item, int64_t old_expire_ms) {
    record_write_fields(space_record(&store->space, ref), item);
    index_count_expiring(&store->index, key, (item->expire_ms != 0) - (old_expire_ms != 0));
    if (item->expire_ms) {
        space_note_expiry(space_segment(&store->space, ref), item->expire_ms);
    }
}

bool write_suits(const struct store *store, const struct store_key *key,
                 const struct record *record, const struct item *item) {
    bool changes_pin = store->config.eviction == STORE_EVICT_EXPIRING &&
                       !item->expire_ms != !record_expiry(record);
    return !changes_pin && record_can_hold(record, item, *index_version_base(&store->index, key));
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
        *plan = placement_plan(store, key, item, plan->demand);
    }
    size_t value_bytes = item->object ? sizeof item->object : record_value_bytes_for(item);
    struct record *record = placement_make_room(store, key, plan->demand, insertion->is_new, now_ms)
                                ? placement_start(store, plan, key, value_bytes, &insertion->ref)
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
    // A key that returns soon after its eviction skips probation.
    if (demand.kind == QUEUE_PROBATION && ghost_take(&store->ghost, key->hash)) {
        demand.kind = QUEUE_MAIN;
        marks |= MARK_REPRIEVE;
    }
    struct insertion insertion = {key, item, placement_plan(store, key, item, demand),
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

// A record's size leads to the next in its segment, so only a value of the same size goes in place.
// An object is never overwritten, since it is freed with its record.
static bool can_overwrite(const struct store *store, const struct store_key *key,
                          const struct record *old, uint32_t ref, const struct item *item) {
    return record_value(old).size == record_value_bytes_for(item) && !item->object &&
           !space_has_object(&store->space, ref) && write_suits(store, key, old, item);
}

bool write_item(struct store *store, const struct store_key *key, const struct item *item,
                struct demand demand, int64_t now_ms) {
    uint32_t ref;
    struct record *old = find_live(store, key, now_ms, &ref);
    unsigned marks = old ? record_marks(old) & (MARK_HEAT | MARK_TOLD | MARK_REPRIEVE) : 0;
    marks = with_heat(marks, MAX_OF(marks & MARK_HEAT, item->heat)) | MARK_LIVE;
    if (old && can_overwrite(store, key, old, ref, item)) {
        record_set_marks(old, marks | (demand.claim == CLAIM_WRITE ? MARK_REPRIEVE : 0));
        write_fields(store, key, ref, item, record_expiry(old));
        record_write_value(old, item->value);
        return true;
    }
    demand.kind = old ? placement_queue_after(store, key, ref, item)
                      : placement_first_queue(store, key, item);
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
    struct demand demand = {.kind = placement_first_queue(store, key, item),
                            .bytes = bytes,
                            .claim = claim_of_copy(store, key, item),
                            .is_for_heap = true};
    stripes_enter_space(store, key->slot);
    bool has_room = placement_make_room(store, key, demand, true, now_ms);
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
                    store_loss_for(store, key->slot, placement_first_queue(store, key, item)));
}

void store_refuse(struct store *store, const struct store_key *key, const struct item *item) {
    store_note_loss(store, key, item->version, STORE_SHED_PINNED);
}

void write_enter_space(struct store *store, const struct store_key *key, uint32_t ref) {
    struct record *record = space_record(&store->space, ref);
    record_set_marks(record, record_marks(record) | MARK_REPRIEVE);
    stripes_enter_space(store, key->slot);
}
