// A seeded world of nodes that run the production membership code over a simulated network.
#pragma once

#include "common/rng.h"
#include "server/cluster/membership/membership.h"

enum {
    WORLD_WHEEL_MS = 4096 // longer than any delay
};

// What is wrong with the way from one node to another.
enum link_fault {
    LINK_OPEN = 0,
    LINK_NO_UDP = 1 << 0,
    LINK_NO_TCP = 1 << 1,
    LINK_CUT = LINK_NO_UDP | LINK_NO_TCP,
    LINK_REJECT = LINK_CUT | 1 << 2, // a firewall that refuses connections
};

struct parcel;

struct parcel_queue {
    struct parcel *first, *last;
};

// An address, and the process that is there, if any.
struct sim_node {
    struct world *world;
    unsigned index;
    struct membership_config config; // may be changed before a start
    int64_t skew_ms;                 // the same
    struct membership *membership;   // NULL while down
    struct view *view;
    int64_t first_view_ms; // on the world's clock, as are the rest
    int64_t lease_until_ms;
    int64_t paused_until_ms;
    int64_t due_ms;
    struct parcel_queue backlog;
    struct buf log;
};

struct world {
    struct rng rng;
    int64_t now_ms;
    unsigned count;
    struct sim_node *nodes;
    uint8_t *links; // enum link_fault, at from * count + to
    unsigned loss_percent, duplicate_percent;
    unsigned max_delay_ms; // one way; the least is 1
    struct parcel_queue wheel[WORLD_WHEEL_MS];

    uint64_t trace;      // a hash of everything sent, and when
    unsigned violations; // of the rules that hold whatever happens; each is printed
    unsigned live_drops; // times that a running process was taken out of a view
    // Called for each of those, unless NULL.
    void (*on_live_drop)(struct world *world, unsigned by, unsigned dropped);
    void *context;
};

// All its nodes are down.
struct world *world_new(unsigned count, uint64_t seed);
void world_free(struct world *world);

// Starts a new process, with `seed` as the node to join through, or with none if that is -1.
void world_start(struct world *world, unsigned node, int seed);

// Ends a process. Nobody is told.
void world_kill(struct world *world, unsigned node);

// Tells `node` that its link to the member `id` has closed.
void world_close_link(struct world *world, unsigned node, uint64_t id);

// The time on a node's own clock.
int64_t world_clock(const struct world *world, unsigned node);

void world_link(struct world *world, unsigned from, unsigned to, enum link_fault fault);
void world_heal(struct world *world);

void world_run(struct world *world, int64_t duration_ms);

// Whether the nodes from `first` to before `end` that are up all have the view of just themselves.
bool world_agrees(const struct world *world, unsigned first, unsigned end);

// Runs until world_agrees, and returns how long that took, or more than `limit_ms`.
int64_t world_converge(struct world *world, unsigned first, unsigned end, int64_t limit_ms);

// Starts all nodes through the first, and runs until they have long agreed.
struct world *world_formed(unsigned count, uint64_t seed);

bool world_logged(const struct world *world, unsigned node, const char *text);
