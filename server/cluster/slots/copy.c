// Applies an owner's records and orders.
#include "server/cluster/slots/copy.h"

#include "common/prefetch.h"
#include "common/util.h"
#include "server/cluster/slots/assembly.h"
#include "server/cluster/slots/census.h"
#include "server/cluster/slots/hold_changes.h"
#include "server/cluster/slots/merge.h"
#include "server/cluster/slots/offer.h"
#include "server/cluster/slots/order.h"
#include "server/cluster/slots/patch.h"
#include "server/cluster/slots/room.h"
#include "server/cluster/slots/sample.h"
#include "server/cluster/slots/transfer.h"

enum {
    BATCH = STORE_PREFETCH_KEYS, // records whose cache misses overlap
    RECEIPTS_AHEAD = 6,
};

// No owner has made sure of room for a pinned item that is copied or merged, or is written to a
// slot whose old one may be missing here. Only a key that would otherwise be lost may push other
// keys' copies out.
static bool lacks_room(struct replicator *replicator, const struct peer_record *record) {
    struct slots *slots = replicator->slots;
    const struct store_key *key = &record->key;
    bool is_vouched_for =
        record->kind == RECORD_PUT && !record->count && slots->all[key->slot].lack != LACK_PINNED;
    bool is_rescued = record->kind == RECORD_COPIED && slots->is_first_target[key->slot] &&
                      slots->owner_leaves[key->slot];
    return store_pins(slots->config->eviction, record->item.expire_ms) && !is_vouched_for &&
           !is_rescued && store_pinned_room(slots->store) < room_cost(key, &record->item) &&
           !store_peek(slots->store, key, replicator->turn->now_ms, &(struct item){0});
}

// A copy may lack a key, as if it had evicted it. It may never keep an older value.
static void put(struct replicator *replicator, const struct peer_record *record) {
    struct slots *slots = replicator->slots;
    const struct store_key *key = &record->key;
    const struct item *item = &record->item;
    int64_t now_ms = replicator->turn->now_ms;
    if (slots->assemblies) {
        assembly_cancel(slots, key);
    }
    if (item->expire_ms && item->expire_ms <= now_ms && !holds_defer_expiry(slots, key)) {
        store_delete(slots->store, key, now_ms);
        lineage_add_tombstone(&slots->all[key->slot].lineage, key, item->version);
    } else if (item_is_hollow(item)) {
        patch_note_missing(slots, key, item);
    } else if (lacks_room(replicator, record)) {
        store_refuse(slots->store, key, item);
    } else if (record->kind == RECORD_COPIED) {
        store_put_copy(slots->store, key, item, now_ms);
    } else {
        store_put(slots->store, key, item, now_ms);
    }
}

static void take_receipt(struct replicator *replicator, const struct peer_record *record) {
    struct receipts *receipts = &replicator->slots->receipts;
    int64_t now_ms = replicator->turn->now_ms;
    if (record->write.writer && record->write.sequence) {
        watermarks_raise(&receipts->watermarks, record->write.writer, record->watermark, now_ms);
        receipts_add(receipts, record->key.slot,
                     &(struct receipt){record->write, record->item.expire_ms, record->item.value},
                     now_ms);
    }
}

// The first release gives no heat, and asks for every key that it is told of.
static void warm(struct replicator *replicator, struct channel *channel,
                 const struct peer_record *record) {
    enum store_found hit = record->item.heat == 1 ? STORE_HIT_WARM : STORE_HIT_HOT;
    if (!store_warm(replicator->slots->store, &record->key, hit, BEFORE_ANY_EXPIRY) &&
        hit == STORE_HIT_HOT) {
        peer_record_send(channel, &(struct peer_record){.kind = RECORD_WANT, .key = record->key});
        replicator->has_queued = true;
    }
}

static void apply(struct replicator *replicator, struct channel *channel,
                  const struct peer_record *record) {
    struct slots *slots = replicator->slots;
    const struct store_key *key = &record->key;
    struct slot *slot = &slots->all[key->slot];
    switch (record->kind) {
    case RECORD_PUT:
        put(replicator, record);
        lineage_note_item(&slot->lineage, key, &record->item, record->slot_version);
        break;
    case RECORD_COPIED:
        put(replicator, record);
        if (slot_role(slots, key->slot) == SLOT_PARTIAL) {
            slots->keys_received++;
        }
        break;
    case RECORD_PATCH:
        patch_take(replicator, record);
        lineage_note_item(&slot->lineage, key, &record->item, record->slot_version);
        break;
    case RECORD_HOLD:
        holds_take(replicator, record);
        break;
    case RECORD_DELETE:
        assembly_cancel(slots, key);
        store_delete(slots->store, key, replicator->turn->now_ms);
        lineage_note_item(&slot->lineage, key, NULL, record->slot_version);
        break;
    case RECORD_FLUSH:
        assembly_cancel_all(slots, key->slot, record->item.flags);
        holds_forget_saved(slots, key->slot, record->item.flags);
        store_slot_clear(slots->store, key->slot, record->item.flags & STORE_ALL_DATABASES);
        lineage_note_flush(&slot->lineage, record->item.flags, record->item.expire_ms,
                           record->slot_version);
        break;
    case RECORD_RECEIPT:
        take_receipt(replicator, record);
        break;
    case RECORD_MERGING:
        holds_forget_saved(slots, key->slot, STORE_ALL_DATABASES);
        slot->lineage.donor_term = record->item.version;
        slot->lineage.donor_version = record->slot_version;
        break;
    case RECORD_WARM:
        warm(replicator, channel, record);
        break;
    case RECORD_PARKED:
        slot_set_status(slots, key->slot, STATUS_PARKED, true);
        break;
    case RECORD_REFILL_BEGIN:
    case RECORD_REFILL_END:
        census_take_from_owner(slots, channel, record);
        break;
    default:
        break;
    }
}

// The owner sends a hot item again, because a copy has shed it.
static void resend(struct replicator *replicator, struct channel *channel,
                   const struct store_key *key) {
    const struct copy *copy = slot_find_copy(&replicator->slots->all[key->slot], channel);
    struct peer_record record = {.kind = RECORD_COPIED, .key = *key};
    if (copy && copy_gets_changes(copy) && channel_has_room(channel, CHANNEL_BACKLOG_BYTES / 2) &&
        !outbox_has(&replicator->slots->outbox, channel, key->slot) &&
        store_peek(replicator->slots->store, key, replicator->turn->now_ms, &record.item) &&
        (!record.item.object ||
         outbox_bytes(&replicator->slots->outbox, channel) < CHANNEL_BACKLOG_BYTES / 8)) {
        record.item.heat = STORE_MAX_HEAT;
        record.slot_version = record.item.version;
        outbox_send(&replicator->slots->outbox, channel, &record);
    }
}

// Takes the kinds that check their sender themselves, or need not. Returns false for any other.
static bool take_from_any_peer(struct replicator *replicator, struct channel *channel,
                               const struct peer_record *record) {
    switch (record->kind) {
    case RECORD_WANT:
        resend(replicator, channel, &record->key);
        return true;
    case RECORD_DONATED:
        merge_take_item(replicator, channel, record);
        return true;
    case RECORD_ASK_STOCK:
        census_take_from_owner(replicator->slots, channel, record);
        return true;
    case RECORD_STOCK:
        stock_take_count(replicator, channel, record);
        return true;
    case RECORD_OFFERED:
        offer_take(replicator, channel, record);
        return true;
    case RECORD_SAMPLE:
    case RECORD_SAMPLED:
        sample_take(replicator, channel, record);
        return true;
    case RECORD_WAKE:
        wakeups_add(&replicator->slots->wakeups, replicator->turn,
                    (struct wakeup){replicator->turn->config->id, (unsigned)record->count,
                                    record->key.slot, record->room});
        return true;
    case RECORD_ROOM:
        room_take(channel, record);
        return true;
    default:
        return false;
    }
}

// A slot takes changes from one session only, so those of an earlier owner cannot mix in.
static void take_whole(struct replicator *replicator, struct channel *channel,
                       const struct peer_record *record) {
    struct slots *slots = replicator->slots;
    if (take_from_any_peer(replicator, channel, record)) {
        return;
    }
    if (slots->all[record->key.slot].source == channel->session) {
        apply(replicator, channel, record);
    } else if (record->kind == RECORD_RECEIPT &&
               merge_takes_from(slots, channel, record->key.slot)) {
        take_receipt(replicator, record);
    }
}

static void take_piece(struct replicator *replicator, struct channel *channel,
                       struct peer_record *record) {
    struct slots *slots = replicator->slots;
    const struct slot *slot = &slots->all[record->key.slot];
    enum record_kind kind = piece_kind(record);
    bool is_wanted =
        kind == RECORD_PUT || kind == RECORD_COPIED
            ? slot->source == channel->session
            : (kind == RECORD_DONATED || kind == RECORD_OFFERED) && slot_find_copy(slot, channel);
    if (is_wanted && assembly_take(replicator, channel, record)) {
        take_whole(replicator, channel, record);
        store_free_object(slots->store, record->item.object);
    }
}

static void take_record(struct replicator *replicator, struct channel *channel,
                        struct peer_record *record) {
    struct store *store = replicator->slots->store;
    store_lock(store, record->key.slot);
    if (record->kind == RECORD_PIECE) {
        take_piece(replicator, channel, record);
    } else {
        take_whole(replicator, channel, record);
    }
    store_unlock(store, record->key.slot);
}

bool copy_take_records(struct replicator *replicator, struct channel *channel,
                       const struct clock_gap *clock_gap, struct bytes input,
                       struct wire_reader *reader) {
    struct slots *slots = replicator->slots;
    struct peer_record records[BATCH];
    const struct store_key *keys[BATCH];
    size_t count = 0;
    size_t key_count = 0;
    do {
        struct peer_record *record = &records[count++];
        if (!peer_record_get(input, record) || record->key.slot >= slots->config->slot_count) {
            return false;
        }
        record->item.expire_ms = clock_gap_convert(clock_gap, record->item.expire_ms);
        if (record->kind == RECORD_RECEIPT) {
            __builtin_prefetch(&slots->receipts.tables[record->key.slot]);
            continue;
        }
        record->key.hash = store_hash(slots->store, record->key.bytes);
        keys[key_count++] = &record->key;
        prefetch_to_write(&slots->all[record->key.slot]);
    } while (count < BATCH && frame_next_is(reader, FRAME_RECORD, &input));
    store_prefetch(slots->store, keys, key_count);
    store_prefetch_writes(slots->store, keys, key_count);
    uint64_t taken_bytes = 0;
    for (size_t i = 0; i < count; i++) {
        taken_bytes += records[i].kind == RECORD_PUT
                           ? (uint64_t)room_cost(&records[i].key, &records[i].item)
                           : records[i].cost;
        if (i + RECEIPTS_AHEAD < count && records[i + RECEIPTS_AHEAD].kind == RECORD_RECEIPT) {
            receipts_prefetch(&slots->receipts, records[i + RECEIPTS_AHEAD].key.slot);
        }
        take_record(replicator, channel, &records[i]);
    }
    replicator->has_queued |= room_note_taken(slots, channel, taken_bytes);
    return true;
}

// A refresh keeps the old items until the new ones are in. It has every acknowledged write
// throughout, so it can still be promoted if the owner dies half-way.
static void begin(struct replicator *replicator, const struct channel *channel,
                  const Ringcache__Peer__SlotOrder *order) {
    struct slots *slots = replicator->slots;
    struct slot *slot = &slots->all[order->slot];
    if (order->kind == ORDER(REFRESH) && slot_role(slots, order->slot) == SLOT_COPY &&
        !slot->taint) {
        // A round makes the same owner start again, and then its first order still stands.
        bool offers =
            (order->offer_at_version && order->offer_at_version == slot->lineage.version) ||
            (slot->refresh == REFRESH_OFFERING && slot->source == channel->session);
        // Until the end it is a blend that no other holder shares.
        lineage_start_term(&slot->lineage, rng_next(&replicator->turn->rng));
        uint64_t cursor = 0;
        do {
            cursor = store_slot_mark_unseen(slots->store, order->slot, cursor, &(size_t){0});
        } while (cursor);
        slot->refresh = offers ? REFRESH_OFFERING : REFRESH_REPLACING;
        census_begin_filling(slot);
        holds_begin_refresh(slots, order->slot);
        assembly_cancel_all(slots, order->slot, STORE_ALL_DATABASES);
    } else {
        slot_drop(slots, order->slot);
        slot_set_role(slots, order->slot, SLOT_PARTIAL);
    }
    slot->source = channel->session;
}

static enum store_visit remove_unseen(void *context, const struct store_key *key,
                                      const struct item *item) {
    (void)context, (void)key;
    return item->unseen ? STORE_REMOVE : STORE_KEEP;
}

// Takes the owner's lineage, but keeps the tombstones of what this node has evicted.
static bool take_lineage(struct slot *slot, const struct channel *channel,
                         const Ringcache__Peer__SlotOrder *order) {
    struct lineage taken;
    if (!order_read_lineage(channel, order, &taken)) {
        return false;
    }
    lineage_add_tombstones(&taken, &slot->lineage);
    taken.tombstones_since = MAX_OF(taken.tombstones_since, slot->lineage.tombstones_since);
    taken.last_removal = MAX_OF(taken.last_removal, slot->lineage.last_removal);
    lineage_clear(&slot->lineage);
    slot->lineage = taken;
    return true;
}

static bool end(struct replicator *replicator, struct channel *channel,
                const Ringcache__Peer__SlotOrder *order) {
    struct slots *slots = replicator->slots;
    struct slot *slot = &slots->all[order->slot];
    if (slot->source != channel->session || !take_lineage(slot, channel, order)) {
        return false;
    }
    holds_end_refresh(slots, order->slot);
    // What the refresh did not send, the owner does not have.
    if (slot->refresh == REFRESH_OFFERING) {
        offer_unseen(replicator, channel, order->slot);
    } else if (slot->refresh == REFRESH_REPLACING) {
        uint64_t cursor = 0;
        do {
            cursor = store_slot_scan(slots->store, order->slot, STORE_ALL_DATABASES, cursor,
                                     BEFORE_ANY_EXPIRY, remove_unseen, NULL);
        } while (cursor);
    }
    slot->refresh = REFRESH_NONE;
    census_end_filling(slots, order->slot);
    census_meet_owner(slots, order->slot);
    if (slot_role(slots, order->slot) == SLOT_PARTIAL) {
        slot_set_role(slots, order->slot, SLOT_COPY);
    }
    tally_add(&slots->received, 1);
    return true;
}

// If the owner is wrong that this copy is the same as its own, the copy is not to be trusted.
static bool adopt(struct slots *slots, const struct channel *channel,
                  const Ringcache__Peer__SlotOrder *order) {
    struct slot *slot = &slots->all[order->slot];
    if (slot_role(slots, order->slot) != SLOT_COPY || !order->lineage ||
        order->lineage->version != slot->lineage.version) {
        slot_drop(slots, order->slot);
        return false;
    }
    slot->source = channel->session;
    slot->refresh = REFRESH_NONE;
    assembly_cancel_all(slots, order->slot, STORE_ALL_DATABASES);
    census_meet_owner(slots, order->slot);
    return take_lineage(slot, channel, order);
}

bool copy_take_order(struct replicator *replicator, struct channel *channel,
                     const Ringcache__Peer__SlotOrder *order) {
    struct slots *slots = replicator->slots;
    if (slot_role(slots, order->slot) == SLOT_OWNER) {
        return false;
    }
    switch (order->kind) {
    case ORDER(BEGIN):
    case ORDER(REFRESH):
        begin(replicator, channel, order);
        return true;
    case ORDER(END):
        return end(replicator, channel, order);
    case ORDER(ADOPT):
        return adopt(slots, channel, order);
    case ORDER(DROP):
        slot_drop(slots, order->slot);
        return true;
    default:
        return true;
    }
}
