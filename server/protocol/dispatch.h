// Runs all of one worker's pipelines, and gathers their operations into batches for the cluster
// worker. It does no I/O and reads no clock. Only that worker's thread may call. A turn is:
//   pipeline_received and the like, cluster_begin_turn, dispatch_begin, dispatch_run,
//   cluster_end_turn, dispatch_answer, a write for each dispatch_next_changed, and dispatch_end.
#pragma once

#include "common/list.h"
#include "server/protocol/budget.h"
#include "server/protocol/pool.h"
#include "server/protocol/protocol.h"

enum {
    DISPATCH_BATCH_OPS = 48 // enough for cache misses to overlap, and few enough to stay cached
};

struct pipeline;

// The fields are for server/protocol/ alone.
struct dispatch {
    const struct server_api *server;
    struct cluster_worker *cluster;
    struct budget_share share;
    struct pool pool;
    int64_t now_us, now_ms, unix_skew_ms;
    uint64_t turn;

    // Pipelines, by what they need next.
    struct list runnable;   // to parse and start more
    struct list answerable; // to write replies
    struct list changed;    // their socket's attention
    struct list yielded;    // the next turn, having had their share of this one
    struct list starved;    // memory
    int64_t starved_retry_ms;

    size_t promised_bytes; // to all operations in flight
    size_t fetched_bytes;  // by this dispatch_run
    size_t large_requests;
    uint64_t answered_at_once; // in the turn that read them
    size_t batch_count;
    struct op *batch[DISPATCH_BATCH_OPS];
};

// Sets the limit from the options. The workers share one budget.
void budget_init(struct budget *budget, const struct options *options);

// The arguments outlive the dispatch, which must not move.
void dispatch_init(struct dispatch *dispatch, const struct server_api *server,
                   struct cluster_worker *cluster, struct budget *budget);

// Frees the memory kept for reuse. Call it now and then, and after the last pipeline is closed.
void dispatch_trim(struct dispatch *dispatch);

// Starts a turn. `now_us` is the time given to cluster_begin_turn.
void dispatch_begin(struct dispatch *dispatch, int64_t now_us, int64_t unix_skew_ms);

// Parses, submits and answers all that can be. Returns true if it stopped early, because there is
// much to write. It may then be called again in the same turn.
bool dispatch_run(struct dispatch *dispatch);

// Answers what is done, without calling the cluster worker.
void dispatch_answer(struct dispatch *dispatch);

// A pipeline that may have output, a new wish for input, or have finished. NULL after the last.
struct pipeline *dispatch_next_changed(struct dispatch *dispatch);

// Counts the turn's latency. Returns the time by which the next turn is due, or INT64_MAX.
int64_t dispatch_end(struct dispatch *dispatch, int64_t now_us);

// How much memory slow clients should give up, if above 0.
int64_t dispatch_shortage_bytes(const struct dispatch *dispatch);
