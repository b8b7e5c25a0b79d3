// Roles and followers.
#include "server/cluster/slots/slot.h"

#include "common/util.h"
#include "server/cluster/slots/merge.h"
#include "server/cluster/state.h"

void slot_set_role(struct node *node, unsigned number, enum slot_role role) {
    node->slots_held -= slot_role(node, number) != SLOT_NONE;
    node->slots_held += role != SLOT_NONE;
    atomic_store_explicit(&node->gates[number], (uint8_t)role, memory_order_relaxed);
}

void slot_set_gate(struct node *node, unsigned number, unsigned bits, bool on) {
    unsigned gate = (slot_gate(node, number) & ~bits) | (on ? bits : 0);
    atomic_store_explicit(&node->gates[number], (uint8_t)gate, memory_order_relaxed);
}

void slot_step_down(struct node *node, unsigned number, uint64_t source) {
    struct slot *slot = &node->slots[number];
    while (slot->follower_count) {
        slot_remove_follower(slot, slot->followers);
    }
    slot->mending = MENDING_NONE;
    slot->source = source;
    slot_set_role(node, number, SLOT_COPY);
}

void slot_drop(struct node *node, unsigned number) {
    if (slot_role(node, number) == SLOT_NONE) {
        return;
    }
    slot_step_down(node, number, 0);
    slot_set_role(node, number, SLOT_NONE);
    store_slot_clear(node->store, number, STORE_ALL_DATABASES);
    lineage_clear(&node->slots[number].lineage);
    node->slots[number] = (struct slot){0};
}

struct follower *slot_add_follower(struct slot *slot, struct channel *channel,
                                   enum follower_stage stage) {
    slot->followers =
        must_realloc(slot->followers, (slot->follower_count + 1U) * sizeof(struct follower));
    struct follower *follower = &slot->followers[slot->follower_count++];
    *follower = (struct follower){.channel = channel_retain(channel), .stage = stage};
    return follower;
}

void slot_remove_follower(struct slot *slot, struct follower *follower) {
    channel_release(follower->channel);
    merge_free(follower->merge);
    *follower = slot->followers[--slot->follower_count];
    if (!slot->follower_count) {
        free(slot->followers);
        slot->followers = NULL;
    }
}

struct follower *slot_find_follower(const struct slot *slot, const struct channel *channel) {
    for (unsigned i = 0; i < slot->follower_count; i++) {
        if (slot->followers[i].channel == channel) {
            return &slot->followers[i];
        }
    }
    return NULL;
}

void slot_send_order(struct channel *channel, unsigned number, Ringcache__Peer__SlotOrder order,
                     const struct lineage *lineage) {
    struct lineage_message message;
    if (lineage) {
        lineage_to_message(lineage, &message);
        order.lineage = &message.message;
    }
    order.slot = number;
    Ringcache__Peer__Control control = RINGCACHE__PEER__CONTROL__INIT;
    control.body_case = RINGCACHE__PEER__CONTROL__BODY_ORDER;
    control.order = &order;
    channel_queue_control(channel, &control);
}

bool slot_read_lineage(const struct channel *channel, const Ringcache__Peer__SlotOrder *order,
                       struct lineage *lineage) {
    if (order->lineage) {
        lineage_from_message(lineage, order->lineage);
        lineage->flush_at_ms = clock_gap_convert(&channel->clock_gap, lineage->flush_at_ms);
    }
    return order->lineage != NULL;
}
