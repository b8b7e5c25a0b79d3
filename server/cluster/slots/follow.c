// Applies an owner's records and orders.
#include "server/cluster/slots/follow.h"

#include "common/util.h"
#include "server/cluster/route/serve.h"
#include "server/cluster/slots/merge.h"
#include "server/cluster/slots/stream.h"
#include "server/cluster/state.h"

static void send_record(struct channel *channel, const struct peer_record *record) {
    struct buf message = {0};
    codec_put_record(&message, record);
    channel_queue(channel, &message);
    buf_free(&message);
}

static void put(struct cluster_worker *lane, struct slot *slot, const struct peer_record *record) {
    const struct item *item = &record->item;
    bool expired = item->expire_ms && item->expire_ms <= lane->now_ms;
    if (expired || !store_put(lane->store, &record->key, item, lane->now_ms)) {
        store_delete(lane->store, &record->key, lane->now_ms);
        lineage_mark(&slot->lineage, &record->key, item->version);
    }
}

static void apply(struct channel *channel, struct slot *slot, const struct peer_record *record) {
    struct cluster_worker *lane = channel->lane;
    const struct store_key *key = &record->key;
    switch (record->kind) {
    case RECORD_PUT:
        put(lane, slot, record);
        lineage_note_item(&slot->lineage, key, &record->item, record->stamp);
        break;
    case RECORD_COPIED:
        put(lane, slot, record);
        tally_add(&lane->node->keys_received, slot_role(lane->node, key->slot) == SLOT_PARTIAL);
        break;
    case RECORD_DELETE:
        store_delete(lane->store, key, lane->now_ms);
        lineage_note_item(&slot->lineage, key, NULL, record->stamp);
        break;
    case RECORD_FLUSH:
        store_slot_clear(lane->store, key->slot, record->item.flags & STORE_ALL_DATABASES);
        lineage_note_flush(&slot->lineage, record->item.flags, record->item.expire_ms,
                           record->stamp);
        break;
    case RECORD_WARM:
        if (!store_warm(lane->store, key, lane->now_ms)) {
            send_record(channel, &(struct peer_record){.kind = RECORD_WANT, .key = *key});
        }
        break;
    default:
        break;
    }
}

// The owner sends a hot item again, because a copy has evicted it.
static void resend(struct channel *channel, const struct slot *slot, const struct store_key *key) {
    struct cluster_worker *lane = channel->lane;
    const struct follower *follower = slot_find_follower(slot, channel);
    struct peer_record record = {.kind = RECORD_COPIED, .key = *key};
    if (follower && follower_gets_changes(follower) &&
        channel_has_room(channel, CHANNEL_BACKLOG_BYTES / 2) &&
        store_peek(lane->store, key, lane->now_ms, &record.item)) {
        record.item.heat = MAX_OF(record.item.heat, 1);
        record.stamp = record.item.version;
        send_record(channel, &record);
    }
}

static void take_record(struct channel *channel, const struct peer_record *record) {
    struct cluster_worker *lane = channel->lane;
    struct slot *slot = &lane->node->slots[record->key.slot];
    store_lock(lane->store, record->key.slot);
    if (record->kind == RECORD_WANT) {
        resend(channel, slot, &record->key);
    } else if (record->kind == RECORD_DONATED) {
        merge_take_item(channel, record);
    } else if (slot->source == channel->session) {
        apply(channel, slot, record);
    }
    store_unlock(lane->store, record->key.slot);
}

bool follow_take_records(struct channel *channel, struct bytes input, struct wire_reader *reader) {
    struct cluster_worker *lane = channel->lane;
    struct peer_record records[SERVE_BATCH];
    const struct store_key *keys[SERVE_BATCH];
    size_t count = 0;
    do {
        struct peer_record *record = &records[count];
        if (!codec_get_record(input, record) || record->key.slot > lane->slot_mask) {
            return false;
        }
        record->item.expire_ms = clock_gap_convert(&channel->clock_gap, record->item.expire_ms);
        record->key.hash = store_hash(lane->store, record->key.bytes);
        keys[count++] = &record->key;
        __builtin_prefetch(&lane->node->slots[record->key.slot]);
    } while (count < SERVE_BATCH && frame_next_is(reader, FRAME_RECORD, &input));
    store_prefetch(lane->store, keys, count);
    for (size_t i = 0; i < count; i++) {
        take_record(channel, &records[i]);
    }
    return true;
}

static void begin(struct channel *channel, unsigned number, bool keep) {
    struct node *node = channel->lane->node;
    struct slot *slot = &node->slots[number];
    if (keep && slot_role(node, number) == SLOT_COPY && !slot->taint) {
        // Until the end it is a blend that no other holder shares.
        lineage_start_term(&slot->lineage, rng_next(&channel->lane->rng));
        store_slot_doubt(node->store, number);
        slot->refreshing = true;
    } else {
        slot_drop(node, number);
        slot_set_role(node, number, SLOT_PARTIAL);
    }
    slot->source = channel->session;
}

static enum store_visit remove_doubted(void *context, const struct store_key *key,
                                       const struct item *item) {
    (void)context;
    (void)key;
    return item->doubted ? STORE_REMOVE : STORE_KEEP;
}

// Takes the owner's lineage, but keeps the marks of what this node has evicted.
static bool take_lineage(struct channel *channel, const Ringcache__Peer__SlotOrder *order) {
    struct lineage *own = &channel->lane->node->slots[order->slot].lineage;
    struct lineage taken;
    if (!slot_read_lineage(channel, order, &taken)) {
        return false;
    }
    lineage_add_marks(&taken, own);
    taken.last_removal = MAX_OF(taken.last_removal, own->last_removal);
    lineage_clear(own);
    *own = taken;
    return true;
}

static bool end(struct channel *channel, const Ringcache__Peer__SlotOrder *order) {
    struct node *node = channel->lane->node;
    struct slot *slot = &node->slots[order->slot];
    if (slot->source != channel->session || !take_lineage(channel, order)) {
        return false;
    }
    for (uint64_t cursor = 0; slot->refreshing; slot->refreshing = cursor != 0) {
        cursor = store_slot_scan(node->store, order->slot, STORE_ALL_DATABASES, cursor,
                                 STREAM_BEFORE_ANY_EXPIRY, remove_doubted, NULL);
    }
    slot_set_role(node, order->slot, SLOT_COPY);
    tally_add(&node->slots_received, 1);
    return true;
}

static bool adopt(struct channel *channel, const Ringcache__Peer__SlotOrder *order) {
    struct node *node = channel->lane->node;
    struct slot *slot = &node->slots[order->slot];
    if (slot_role(node, order->slot) != SLOT_COPY || !order->lineage ||
        order->lineage->version != slot->lineage.version) {
        slot_drop(node, order->slot);
        return false;
    }
    slot->source = channel->session;
    slot->refreshing = false;
    return take_lineage(channel, order);
}

bool follow_take_order(struct channel *channel, const Ringcache__Peer__SlotOrder *order) {
    struct node *node = channel->lane->node;
    if (slot_role(node, order->slot) == SLOT_OWNER) {
        return false;
    }
    switch (order->kind) {
    case ORDER(BEGIN):
    case ORDER(REFRESH):
        begin(channel, order->slot, order->kind == ORDER(REFRESH));
        return true;
    case ORDER(END):
        return end(channel, order);
    case ORDER(ADOPT):
        return adopt(channel, order);
    case ORDER(DROP):
        slot_drop(node, order->slot);
        return true;
    default:
        return true;
    }
}
