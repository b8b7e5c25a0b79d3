// A worker: one thread, with one libevent loop and one lane. It runs in turns (see node.h):
//
//   1. libevent runs the callbacks of the events that are ready. They may read sockets, but they
//      must not call the lane or a link: the turn's clock has not been read yet. They queue tasks.
//   2. The worker reads the clock, and calls lane_begin.
//   3. The WORKER_LANE tasks run, then clients' requests. Only here may the lane be called.
//   4. lane_end, then the WORKER_WRITE tasks, then the writes to clients.
//
// So a peer link reads in its callback, and queues a WORKER_LANE task for link_receive, link_closed
// or lane_accept; its lane_io.send appends, and queues a WORKER_WRITE task that writes once. An
// HTTP handler that needs the cluster queues a WORKER_LANE task that submits on a flow of its own.
//
// Everything here is for the worker's own thread, or for before it starts and after it has ended,
// unless it says otherwise.
#pragma once

#include "server/cluster/node.h"

struct event_base;
struct host;
struct worker;

enum worker_phase {
    WORKER_LANE,
    WORKER_WRITE,
    WORKER_PHASES,
};

// Embed it, zero it, set `run`, and find the owner with CONTAINER_OF. `run` may free it, or queue
// it again.
struct worker_task {
    void (*run)(struct worker_task *task);
    struct worker_task *next, *previous; // the worker's; NULL unless queued
};

// Runs a task once, when that phase next starts: in this turn, or else in one that follows without
// waiting. It does nothing if the task is already queued, so use one task for each phase.
// The bytes that a WORKER_LANE task gives to a link must have been read in step 1.
void worker_defer(struct worker *worker, enum worker_phase phase, struct worker_task *task);

// Takes back a deferred task, if it is queued. Call it before freeing one.
void worker_cancel(struct worker_task *task);

// From any thread: runs a task that is not queued in the WORKER_LANE phase of `worker`, as when a
// socket moves to the worker that it belongs to. It cannot be cancelled. At shutdown, tasks still
// posted are run after all threads have ended, with worker_stopped true, to free what they hold.
void worker_post(struct worker *worker, struct worker_task *task);
bool worker_stopped(const struct worker *worker);

// The loop has no lock: only its own thread may add, delete or activate events.
struct event_base *worker_base(const struct worker *worker);
struct lane *worker_lane(const struct worker *worker);
const struct host *worker_host(const struct worker *worker);
unsigned worker_index(const struct worker *worker); // any thread

// The node's clock, as read in step 2 of the latest turn. In step 1 that is up to 100 ms ago.
int64_t worker_now_ms(const struct worker *worker);
