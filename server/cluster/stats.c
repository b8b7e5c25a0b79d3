// Sums up a node's slots and workers for people to read.
#include "server/cluster/node_private.h"

static enum slot_role wanted_role(const struct view *view, unsigned slot) {
    for (unsigned i = 0; i < ring_holder_count(view->ring); i++) {
        if (ring_holders(view->ring, slot)[i] == view->self) {
            return i ? SLOT_COPY : SLOT_OWNER;
        }
    }
    return SLOT_NONE;
}

static void count_slots(const struct node *node, const struct view *view,
                        struct node_stats *stats) {
    for (unsigned slot = 0; slot < node->config.slot_count; slot++) {
        unsigned status = slot_status(&node->slots, slot);
        enum slot_role role = status & STATUS_ROLE;
        enum slot_role wanted = wanted_role(view, slot);
        size_t keys = role ? store_slot_count(node->store, slot, STORE_ALL_DATABASES) : 0;
        *(role == SLOT_OWNER ? &stats->owned_keys : &stats->copy_keys) += keys;
        stats->owned_slots += role == SLOT_OWNER;
        stats->copy_slots += role == SLOT_COPY;
        stats->slots_short += (status & STATUS_SHORT) != 0;
        stats->slots_to_send += status & STATUS_BUSY || role > wanted;
        stats->slots_to_receive += role < wanted;
    }
}

void node_read_stats(struct node *node, struct node_stats *stats) {
    *stats = (struct node_stats){
        .serving = node_may_serve(node, node->round_status.now_ms),
        .drained = node->round_status.drained,
        .slots_sent = node->slots.sent,
        .slots_received = node->slots.received,
        .keys_sent = node->slots.keys_sent,
        .keys_received = node->slots.keys_received,
        .slots_promoted = node->slots.promoted,
        .slots_merged = node->slots.merged,
        .rounds = node->round_status.rounds,
    };
    store_read_stats(node->store, &stats->store);
    for (unsigned i = 0; i < node->config.worker_count; i++) {
        stats->local_ops += node->workers[i]->router.local_ops;
        stats->forwarded_ops += node->workers[i]->router.forwarded_ops;
        stats->served_for_peers += node->workers[i]->router.served_for_peers;
    }
    struct view *view = node_view(node);
    if (view) {
        bool in_round = node->round_status.settled_checksum != view->checksum;
        count_slots(node, view, stats);
        stats->serving &= view->count >= node->config.quorum;
        stats->settled =
            stats->serving && !in_round && !stats->slots_to_send && !stats->slots_to_receive;
        view_release(view);
    }
}
