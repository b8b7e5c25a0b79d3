// The nodes that a client knows, from its seeds and from the ring, and which to use for a slot.
#pragma once

#include "client.pb-c.h"
#include "common/client/node_connection.h"

struct job;

struct remote {
    struct endpoint endpoint;
    struct node_connection connection;
    struct node_connection
        probe;          // a second connection, which tells a silent node from a slow answer
    int64_t probed_ms;  // when a probe last found it alive
    uint64_t member_id; // who a seed turned out to be, while its connection is open
    bool listed;        // used while a ring is applied

    bool down;        // it failed, and has not greeted since: its keys go through other nodes
    int64_t retry_ms; // when to dial a node that is down
    unsigned strikes; // in this call; at REMOTE_MAX_STRIKES it is not dialled again

    // The jobs that wait for it, oldest first. Those before `unsent` may have reached it.
    struct job *first, *unsent, *last;
    // The jobs that it has refused, newest first. They move once it has answered all that was sent.
    struct job *refused;
};

enum {
    REMOTE_MAX_STRIKES = 2
};

// Start from zeros, and call cluster_map_init. It must not move.
struct cluster_map {
    struct dial_settings settings;
    bool seeds_only;         // RINGCACHE_SINGLE_NODE
    struct remote **remotes; // the seeds first, in their order
    size_t count;
    struct remote **owners; // by slot; NULL before a ring is known

    uint64_t tag;       // of the ring in `owners`; 0 asks for a whole one
    int64_t refresh_ms; // when to ask for the ring again
    // A ring that has arrived. It waits for the next call, since a key that changed its route now
    // could overtake itself.
    Ringcache__Client__Response *next_ring;
};

// Takes a list such as "host:port,[::1]:port,host". On failure, appends why to `error`.
enum ringcache_status cluster_map_init(struct cluster_map *map, const char *servers,
                                       struct buf *error);

// Frees all but the strings and the dialer in `settings`.
void cluster_map_free(struct cluster_map *map);

// Closes every connection, and forgets the ring and who was down.
void cluster_map_reset(struct cluster_map *map);

// Keeps the Response to a GetRing for cluster_map_apply_ring, unless it says nothing new.
void cluster_map_take_ring(struct cluster_map *map, struct remote *from, struct bytes response);

// Call only while no remote has jobs.
void cluster_map_apply_ring(struct cluster_map *map);

// Finds or adds the remote at a numeric address. Returns NULL if that is unusable, or memory has
// run out. It lasts until a ring is next applied.
struct remote *cluster_map_at(struct cluster_map *map, const char *host, uint16_t port);

// How many of `remotes` may stand in for another.
static inline size_t cluster_map_usable(const struct cluster_map *map) {
    return map->seeds_only ? map->settings.seed_count : map->count;
}

// The node to use when the owner is down or unknown, or NULL if all have failed in this call.
// With `in_order` the seeds' order counts for more than an open connection.
struct remote *cluster_map_fallback(const struct cluster_map *map, bool in_order);
