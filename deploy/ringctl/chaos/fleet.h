// The nodes of a chaos run, named n1, n2 and so on, each on a loopback address of its own.
// For the main thread, except that any thread may call fleet_client and read a node's name.
#pragma once

#include "common/client/ringcache.h"
#include "common/ring.h"
#include "deploy/ringctl/chaos/checker.h"
#include "deploy/ringctl/chaos/settings.h"
#include "deploy/ringctl/local.h"

// A set of nodes: bit 0 is n1.
typedef uint32_t node_set;

#define NODE_BIT(index) ((node_set)1 << (index))
#define FOR_EACH_NODE(index, set)                                                                  \
    for (unsigned index = 0; index < CHECKER_MAX_NODES; index++)                                   \
        if ((set)&NODE_BIT(index)) // NOLINT(readability-braces-around-statements)

static inline unsigned node_count(node_set set) {
    return (unsigned)__builtin_popcount(set);
}

static inline unsigned first_node(node_set set) {
    return (unsigned)__builtin_ctz(set);
}

struct fleet {
    const struct settings *settings;
    char cluster[32];
    node_set used; // ever started
    struct local_node nodes[CHECKER_MAX_NODES];
    int logs[CHECKER_MAX_NODES];
    struct ringcache *clients[CHECKER_MAX_NODES]; // the main thread's
};

struct node_figures {
    uint64_t members, settled, keys_received, slots_promoted;
    char checksum[32];
};

// Each slot's owner, as an index into `nodes`.
struct slot_owners {
    uint8_t of[RING_SLOTS];
};

// Those that can fail append the cause to `error`. `settings` outlives the fleet.
bool fleet_init(struct fleet *fleet, const struct settings *settings, struct buf *error);
void fleet_free(struct fleet *fleet); // kills what is still running

// n1 gets no --join. The others get the first three nodes, and one that is running.
bool fleet_start(struct fleet *fleet, unsigned node, struct buf *error);
node_set fleet_running(const struct fleet *fleet);

// A new client that talks only to that node. The caller frees it.
struct ringcache *fleet_client(const struct fleet *fleet, unsigned node);

// These ask one node, and return false if it does not answer.
bool fleet_figures(struct fleet *fleet, unsigned node, struct node_figures *figures);
bool fleet_owners(struct fleet *fleet, unsigned node, struct slot_owners *owners);

// Puts the logs on disk if they are not there already, and appends their folder to `folder`.
bool fleet_keep_logs(const struct fleet *fleet, struct buf *folder);
