// Decides readiness from a node's figures.
#include "server/admin/readiness.h"

const char *readiness_check(struct readiness *readiness, const struct snapshot *snapshot) {
    const struct node_stats *node = &snapshot->node;
    if (snapshot->leaving) {
        return "leaving";
    }
    if (snapshot->gossip.awaiting_dns) {
        return "not serving: waiting for a name in --join to resolve";
    }
    if (node->settled) {
        *readiness = (struct readiness){true, snapshot->ring_members > 1, snapshot->gossip.stalls};
        return NULL;
    }
    if (!node->serving) {
        return "not serving: joining, back from a pause, or short of a quorum";
    }
    // Having been in sync with nobody, or before a stall, says nothing of the slots now arriving.
    bool starts_over = !readiness->had_peers || readiness->stalls != snapshot->gossip.stalls;
    if (!readiness->was_settled || (starts_over && node->slots_to_receive)) {
        return "not in sync yet";
    }
    return NULL;
}
