// Turns an owner's changes into records for its followers.
#include "server/cluster/slots/change.h"

#include "common/util.h"
#include "server/cluster/state.h"

enum {
    CLOCK_SHIFT = 20,
    LEAST_LEAP = 1 << 20,
    MOST_LEAP = 1 << 26,
    KEEP_BYTES = 2 * 1024 * 1024
};

void change_begin(struct change *change, struct lane *lane, unsigned number) {
    struct slot *slot = &lane->node->slots[number];
    *change = (struct change){lane, slot, number, slot->lineage.version};
    // A new owner leaps ahead, so that it repeats no CAS token that a failed or cut-off one gave
    // out. The leap is short enough for the store to go on keeping half of each version.
    if (slot->new_hands) {
        change->version = change->version ? change->version : (uint64_t)lane->now_ms << CLOCK_SHIFT;
        change->version += LEAST_LEAP + rng_below(&lane->rng, MOST_LEAP);
    }
}

void change_hint(struct change *change, const struct record *record) {
    if (change->slot->follower_count) {
        codec_put_record(&change->lane->records, record);
    }
}

void change_item(struct change *change, const struct store_key *key, const struct item *item) {
    change->slot->new_hands = false;
    lineage_note_item(&change->slot->lineage, key, item, change->version);
    if (change->slot->follower_count) {
        change_hint(change, &(struct record){.kind = item ? RECORD_PUT : RECORD_DELETE,
                                             .key = *key,
                                             .item = item ? *item : (struct item){.version = 0},
                                             .stamp = change->version});
    }
}

void change_flush(struct change *change, unsigned db_mask, int64_t flush_at_ms) {
    change->slot->new_hands = false;
    store_slot_clear(change->lane->store, change->number, db_mask);
    lineage_note_flush(&change->slot->lineage, db_mask, flush_at_ms, ++change->version);
    change_hint(change, &(struct record){.kind = RECORD_FLUSH,
                                         .key = {.slot = (uint16_t)change->number},
                                         .item = {.flags = db_mask, .expire_ms = flush_at_ms},
                                         .stamp = change->version});
}

void change_end(struct change *change) {
    struct buf *records = &change->lane->records;
    if (!records->size && !records->failed) {
        return;
    }
    for (unsigned i = 0; i < change->slot->follower_count; i++) {
        if (follower_gets_changes(&change->slot->followers[i])) {
            channel_queue(change->slot->followers[i].channel, records);
        }
    }
    change->lane->keeper_has_output = true;
    buf_reset(records, KEEP_BYTES);
}
