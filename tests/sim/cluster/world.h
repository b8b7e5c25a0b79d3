// A simulated cluster: hosts, the processes on them, and one clock that only events move.
// Everything random comes from `rng`, so a seed replays exactly.
#pragma once

#include "common/rng.h"
#include "server/cluster/membership/membership.h"
#include "server/cluster/node.h"

enum {
    MAX_HOSTS = 128,
    MAX_WORKERS = 3,
    CONTROL = MAX_WORKERS, // the thread that runs membership
    REQUEST_TIMEOUT_MS = 5000,
    STATE_WAIT_MS = 8000,
};

struct world;
struct process;

typedef void event_handler(struct world *world, void *subject);

struct thread {
    struct process *process;
    unsigned index;
    struct cluster_worker *cluster;
    int64_t turn_ms;  // when its next turn is scheduled
    int64_t wakes_ms; // it has no turn before this
    struct end *news; // the ends of its links that have something for it
};

// One run of ringcached. The struct outlives it, since events may still point here.
struct process {
    struct world *world;
    unsigned host;
    struct member self;
    struct node *node; // NULL once it has ended
    struct membership *membership;
    struct thread threads[MAX_WORKERS + 1];
    bool paused, leaving;
    bool has_save;                         // from an earlier run, and still on the disk
    int64_t disk_busy_ms;                  // nothing is read or destroyed before this
    struct letter *letters, **letters_end; // for the control thread
    struct end *ends;                      // of its links
};

// What is wrong with a host, and with any process on it. All zeros is nothing.
struct trouble {
    bool offline;
    bool no_tcp;
    bool large_lost_in, large_lost_out;
    bool in_far_rack; // large packets are lost to and from the hosts that are not
    unsigned loss_percent;
    const struct host *unheard; // its streams to this host stall, while those from there flow
    // Of one worker, whose index is `worker` modulo the process's count.
    unsigned worker;
    bool worker_stopped;
    int64_t worker_lag_ms; // how late each of its turns comes
};

struct host {
    struct trouble trouble;
    struct process *process; // or NULL
    struct buf save;         // in its --state-dir; empty if there is none
    bool shunned;            // clients keep away
    bool powered_off;        // it does not even refuse connections
    int64_t skew_ms;
    int64_t drift_ppm;
};

struct weather {
    int64_t delay_ms;                         // the most, one way
    unsigned loss_percent, duplicate_percent; // of datagrams
    int64_t lag_ms;                           // the most by which load makes any worker's turn late
};

struct world {
    struct rng rng;
    int64_t now_ms;
    bool trace;
    const char *subplot; // what the story has drawn, for people, or NULL
    char violation[256]; // the first, or ""

    struct ring_shape shape;
    unsigned quorum_option; // this and the shape are for the processes that start from now on
    unsigned quorum;        // that the checks rely on
    bool saves;
    unsigned sabotage;
    size_t memory_bytes;
    enum store_eviction eviction;
    unsigned most_workers;
    bool has_racks; // see `in_far_rack`
    bool zones;
    struct weather weather;
    struct host hosts[MAX_HOSTS];
    unsigned host_count;
    bool blocked[MAX_HOSTS][MAX_HOSTS]; // by sender and receiver

    struct event *events; // a heap
    size_t event_count, event_capacity;
    uint64_t events_made;
    uint64_t gossip_bytes, link_bytes; // sent so far
    struct allocation *allocations;
    struct connection *connections;
    struct keys *keys;
    struct clients *clients;
    struct messages *messages; // or NULL
    struct caches *caches;     // or NULL
    struct history *history;
};

// Zeroed memory that lasts until world_release or world_free.
void *world_allocate(struct world *world, size_t size);
void world_release(void *memory);

void world_after(struct world *world, int64_t delay_ms, event_handler *handler, void *subject);
void world_run(struct world *world, int64_t duration_ms);
void world_free(struct world *world);

// From `least` to `most`, both included.
int64_t world_between(struct world *world, int64_t least, int64_t most);
bool world_chance(struct world *world, unsigned percent);

void world_trace(const struct world *world, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void world_violation(struct world *world, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
