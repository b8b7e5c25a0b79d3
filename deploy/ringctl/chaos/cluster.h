// The nodes of a chaos run, named n1, n2 and so on, each on a loopback address of its own.
// For the main thread, except that any thread may call cluster_client and read a node's name.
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

struct cluster {
    const struct settings *settings;
    char name[32];
    node_set used; // ever started
    struct local_node nodes[CHECKER_MAX_NODES];
    int logs[CHECKER_MAX_NODES];
    struct ringcache *clients[CHECKER_MAX_NODES]; // the main thread's
};

struct node_figures {
    uint64_t members, settled, owned_slots, keys_received, slots_promoted, slots_short;
    uint64_t evictions, shed_copies;
    char checksum[32];
};

// What one node makes of each member, itself included. The dead are in neither set.
struct member_states {
    node_set active; // alive, or only suspected
    node_set aside;
};

// Each slot's owner, as an index into `nodes`.
struct slot_owners {
    uint8_t of[RING_SLOTS];
};

// Those that can fail append the cause to `error`. `settings` outlives the cluster.
bool cluster_init(struct cluster *cluster, const struct settings *settings, struct buf *error);
void cluster_free(struct cluster *cluster); // kills what is still running

// n1 gets no --join. The others get the first three nodes, and one that is running.
bool cluster_start(struct cluster *cluster, unsigned node, struct buf *error);
node_set cluster_running(const struct cluster *cluster);

// A new client that talks only to that node. The caller frees it.
struct ringcache *cluster_client(const struct cluster *cluster, unsigned node);

// These ask one node, and return false if it does not answer.
bool cluster_figures(struct cluster *cluster, unsigned node, struct node_figures *figures);
bool cluster_owners(struct cluster *cluster, unsigned node, struct slot_owners *owners);
bool cluster_states(const struct cluster *cluster, unsigned node, struct member_states *states);
bool cluster_is_aside(const struct cluster *cluster, unsigned node);
bool cluster_is_ready(const struct cluster *cluster, unsigned node);

// Puts the logs on disk if they are not there already, and appends their folder to `folder`.
bool cluster_keep_logs(const struct cluster *cluster, struct buf *folder);
