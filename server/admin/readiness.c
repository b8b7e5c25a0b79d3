// Decides readiness from a node's figures.
#include "server/admin/readiness.h"

#include <stdio.h>

const char *readiness_check(struct readiness *readiness, const struct snapshot *snapshot) {
    const struct node_stats *node = &snapshot->node;
    if (snapshot->leaving) {
        return "leaving";
    }
    if (snapshot->aside) {
        (void)snprintf(readiness->reason, sizeof readiness->reason, "set aside (%s): %s",
                       aside_reason_name(snapshot->aside), aside_reason_text(snapshot->aside));
        return readiness->reason;
    }
    if (snapshot->gossip.awaiting_dns) {
        return "not serving: waiting for a name in --join to resolve";
    }
    if (node->is_restoring) {
        return "not serving: loading its save, or waiting for the members that it stopped with";
    }
    if (node->settled) {
        *readiness = (struct readiness){.was_settled = true,
                                        .had_peers = snapshot->ring_members > 1,
                                        .stalls = snapshot->gossip.stalls,
                                        .set_asides = snapshot->gossip.set_asides};
        return NULL;
    }
    if (!node->serving) {
        return "not serving: joining, back from a pause, or short of a quorum";
    }
    // Having been in sync with nobody, or before a stall, says nothing of the slots now arriving.
    bool starts_over = !readiness->had_peers || readiness->stalls != snapshot->gossip.stalls;
    bool was_aside = readiness->set_asides != snapshot->gossip.set_asides;
    if (!readiness->was_settled || was_aside || (starts_over && node->slots_to_receive)) {
        return "not in sync yet";
    }
    return NULL;
}
