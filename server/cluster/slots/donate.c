// Answers an owner's request to merge.
#include "server/cluster/slots/donate.h"

#include "common/util.h"
#include "server/cluster/round/keeper.h"
#include "server/cluster/state.h"

// An owner that started the slot empty has marked every change since. That covers all the time
// apart only if this node still took part in the round just before.
static bool owner_has_gap(const struct node *node, const struct slot *slot,
                          const struct lineage *owner) {
    if (owner->origin == slot->lineage.origin) {
        return false;
    }
    if (slot->taint == TAINT_OUTDATED && owner->born_after - 1 >= slot->outdated_after) {
        return true;
    }
    return owner->born_after && !keeper_remembers(node->keeper, owner->born_after);
}

void donations_add(struct donations *donations, struct channel *channel,
                   const Ringcache__Peer__SlotOrder *order) {
    struct node *node = channel->lane->node;
    struct slot *slot = &node->slots[order->slot];
    struct lineage owner;
    if (!slot_read_lineage(channel, order, &owner)) {
        return;
    }
    uint64_t fork = lineage_fork(&owner, &slot->lineage);
    Ringcache__Peer__SlotOrder begin = slot_order(ORDER(DONATION_BEGIN));
    begin.outdated = slot->taint == TAINT_OUTDATED;
    begin.owner_gap = owner_has_gap(node, slot, &owner);
    lineage_clear(&owner);
    slot->source = 0;
    slot_send_order(channel, order->slot, begin, &slot->lineage);
    if (slot->lineage.version <= fork ||
        (begin.outdated && (begin.owner_gap || slot->lineage.flush_at_ms))) {
        slot_send_order(channel, order->slot, slot_order(ORDER(DONATION_END)), &slot->lineage);
        return;
    }
    donations->all = must_realloc(donations->all, (donations->count + 1) * sizeof(struct donation));
    donations->all[donations->count++] =
        (struct donation){{channel_retain(channel), RECORD_DONATED, fork}, order->slot, 0};
}

static bool send_some(struct donation *donation, int64_t *budget_bytes) {
    struct channel *channel = donation->stream.channel;
    struct node *node = channel->lane->node;
    store_lock(node->store, donation->number);
    bool done = stream_items(&donation->stream, donation->number, &donation->cursor, budget_bytes);
    if (done) {
        slot_send_order(channel, donation->number, slot_order(ORDER(DONATION_END)),
                        &node->slots[donation->number].lineage);
    }
    store_unlock(node->store, donation->number);
    return done;
}

void donations_send(struct donations *donations, int64_t *budget_bytes) {
    size_t kept = 0;
    for (size_t i = 0; i < donations->count; i++) {
        if (send_some(&donations->all[i], budget_bytes)) {
            channel_release(donations->all[i].stream.channel);
        } else {
            donations->all[kept++] = donations->all[i];
        }
    }
    donations->count = kept;
}

void donations_cancel(struct donations *donations) {
    for (size_t i = 0; i < donations->count; i++) {
        channel_release(donations->all[i].stream.channel);
    }
    free(donations->all);
    *donations = (struct donations){0};
}
