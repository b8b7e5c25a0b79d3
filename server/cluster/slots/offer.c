// Sends and takes OFFERED records.
#include "server/cluster/slots/offer.h"

#include "server/cluster/slots/holds.h"

struct offer {
    struct outbox *outbox;
    struct channel *channel;
    uint64_t slot_version;
};

static enum store_visit send_if_unseen(void *context, const struct store_key *key,
                                       const struct item *item) {
    const struct offer *offer = context;
    if (item->unseen && channel_has_room(offer->channel, CHANNEL_BACKLOG_BYTES / 2)) {
        outbox_send(offer->outbox, offer->channel,
                    &(struct peer_record){.kind = RECORD_OFFERED,
                                          .key = *key,
                                          .item = *item,
                                          .slot_version = offer->slot_version});
    }
    return STORE_KEEP;
}

void offer_unseen(struct replicator *replicator, struct channel *channel, unsigned number) {
    struct offer offer = {&replicator->slots->outbox, channel,
                          replicator->slots->all[number].lineage.version};
    uint64_t cursor = 0;
    do {
        cursor = store_slot_scan(replicator->slots->store, number, STORE_ALL_DATABASES, cursor,
                                 replicator->turn->now_ms, send_if_unseen, &offer);
    } while (cursor);
}

// A change that crossed the offer has left an item or a tombstone.
void offer_take(struct replicator *replicator, const struct channel *channel,
                const struct peer_record *record) {
    struct slots *slots = replicator->slots;
    const struct store_key *key = &record->key;
    const struct slot *slot = &slots->all[key->slot];
    const struct copy *copy = slot_find_copy(slot, channel);
    int64_t now_ms = replicator->turn->now_ms;
    struct item own;
    if (!copy || !copy_gets_changes(copy) || !slot_is_open(slots, key->slot) ||
        item_is_hollow(&record->item) || holds_find(slots, key) ||
        store_peek(slots->store, key, now_ms, &own) ||
        lineage_has_tombstone(&slot->lineage, key, record->slot_version) ||
        !store_put_copy(slots->store, key, &record->item, now_ms)) {
        return;
    }
    readers_note_change(&slots->readers, key, 0);
    struct peer_record copied = {.kind = RECORD_COPIED,
                                 .key = *key,
                                 .item = record->item,
                                 .slot_version = record->item.version};
    SLOT_EACH_COPY(other, slot) {
        if (other != copy && copy_gets_changes(other)) {
            outbox_send(&slots->outbox, other->channel, &copied);
        }
    }
}
