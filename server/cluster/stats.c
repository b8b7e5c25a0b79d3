// Sums up a node's slots and workers for people to read.
#include "common/util.h"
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
        if (role == SLOT_OWNER) {
            uint32_t copied = node->slots.copied_keys[slot];
            stats->protected_keys += MIN_OF(keys, copied);
            size_t expiring = store_slot_expiring_count(node->store, slot);
            stats->owned_expiring_keys += MIN_OF(keys, expiring);
        }
        stats->owned_slots += role == SLOT_OWNER;
        stats->copy_slots += role == SLOT_COPY;
        stats->slots_short += (status & (STATUS_SHORT | STATUS_PINNED_SHORT)) != 0;
        wanted = status & STATUS_PARKED ? role : wanted;
        stats->slots_to_send += status & STATUS_BUSY || role > wanted;
        stats->slots_to_receive += role < wanted;
    }
}

// Rounded down, so that 100 means all.
static void count_shares(const struct node *node, struct node_stats *stats) {
    uint64_t keys = stats->owned_keys;
    stats->protected_keys_percent = keys ? 100 * stats->protected_keys / keys : 100;
    // Samples come only with hits, so they may be from before the copies were lost or refilled.
    bool is_plain = stats->protected_keys == keys || !stats->protected_keys;
    const struct hit_samples *samples = &node->slots.samples;
    stats->protected_hits_percent = is_plain || !samples->count
                                        ? stats->protected_keys_percent
                                        : (uint64_t)(100 * samples->copied_share);
}

void node_read_stats(struct node *node, struct node_stats *stats) {
    *stats = (struct node_stats){
        .serving = node_may_serve(node, node->round_status.now_ms),
        .drained = node->round_status.drained,
        .saves = node->config.saves,
        .is_restoring = node->restore.stage != RESTORE_NONE,
        .restored_keys = node->restore.restored_keys,
        .quorum = node->permit.quorum,
        .slots_sent = node->slots.sent,
        .slots_received = node->slots.received,
        .keys_sent = node->slots.keys_sent,
        .keys_received = node->slots.keys_received,
        .slots_promoted = node->slots.promoted,
        .slots_merged = node->slots.merged,
        .abandoned_keys = node->slots.abandoned_keys,
        .rounds = node->round_status.rounds,
        .published = node->bus.published,
        .tracked_keys = node->slots.readers.count,
    };
    for (size_t kind = 0; kind < TOPIC_KINDS; kind++) {
        stats->topics[kind] = node->bus.topic_counts[kind];
    }
    store_read_stats(node->store, &stats->store);
    for (unsigned i = 0; i < node->config.worker_count; i++) {
        stats->local_ops += node->workers[i]->router.local_ops;
        stats->forwarded_ops += node->workers[i]->router.forwarded_ops;
        stats->served_for_peers += node->workers[i]->router.served_for_peers;
        stats->coordinated_ops += node->workers[i]->router.coordinated_ops;
    }
    struct view *view = node_view(node);
    if (view) {
        bool in_round = node->round_status.settled_checksum != view->checksum;
        stats->copies = view->copies;
        count_slots(node, view, stats);
        count_shares(node, stats);
        bool may_refill = node->slots.any_lack && node->slots.census_is_due;
        stats->serving &= view->count >= stats->quorum;
        stats->settled = stats->serving && !in_round && !stats->slots_to_send &&
                         !stats->slots_to_receive && !may_refill;
        view_release(view);
    }
}

bool cluster_count_keys(const struct cluster_worker *cluster, unsigned db,
                        struct key_count *count) {
    const struct node *node = cluster->node;
    const struct view *view = cluster_agreed_view(cluster);
    if (!view || node->round_status.at_rest_checksum != view->checksum ||
        node->slots.has_delayed_flushes) {
        return false;
    }
    *count = (struct key_count){.view_checksum = view->checksum};
    count->keys =
        store_count_where(node->store, db, node->slots.statuses, STATUS_OPEN, &count->slots);
    return true;
}
