// The map that --redis-cluster-port gives its clients: which node they are to ask for each slot.
//
// It follows the ring, and not the slots' handover, since any node can serve any key by forwarding.
// It names only members that have such a port. One of those stands in for each of the others.
#pragma once

#include "server/protocol/server_api.h"

enum {
    CLUSTER_MAP_PARTING_MS = 3000 // see cluster_map_is_parting
};

// Any thread may call the functions on views and members.

static inline bool cluster_map_names(const struct member *member) {
    return member->redis_cluster_port && member_is_on_ring(member);
}

static inline const char *cluster_map_host(const struct member *member) {
    return member->host_name[0] ? member->host_name : member->host;
}

// Whether it names any node but this one.
bool cluster_map_has_others(const struct view *view);

// The index of the member for a slot: this node's, if there is no other. The ring has holders.
unsigned cluster_map_node(const struct view *view, unsigned slot);

// When a node drops out of its map, node-redis closes the connection and fails the commands that
// are on it. So for that client a node leaves in two steps. While it is parting, it keeps one slot,
// and the connection falls idle. Only then does it drop out.
static inline bool cluster_map_is_parting(const struct member *member, int64_t now_ms) {
    return member->leaving && member->redis_cluster_port &&
           now_ms < member->leaving_ms + CLUSTER_MAP_PARTING_MS;
}

static inline unsigned cluster_map_parting_slot(const struct member *member) {
    return ring_slot_of(bytes_of_text(member->name));
}

// What one worker knows of the map and its changes. Only that worker's thread may use it.
struct cluster_map {
    struct view *view;    // a reference to the last that the members agreed on, or NULL
    bool is_agreed;       // it is still this node's
    int64_t changed_ms;   // when its ring was first seen
    int64_t dropped_ms;   // when a node last dropped out of node-redis's map, or 0
    int64_t next_drop_ms; // when the next that is parting will
};

struct cluster_map *cluster_map_new(void);
void cluster_map_free(struct cluster_map *map); // accepts NULL

// Call at the start of each turn, with cluster_agreed_view.
void cluster_map_follow(struct cluster_map *map, struct view *agreed, int64_t now_ms);
