// A worker's coordinators. Each runs one client's group that no single owner can: its keys are in
// several slots, or its procedure needs more than an attempt. A coordinator is a fiber, so that
// transaction.c and the procedures can be sequential code that waits for its operations.
#pragma once

#include "server/cluster/route/op_route.h"

struct router;

// All zeros is none. Only for the router's thread.
struct coordinators {
    struct coordinator *running;
    struct op *waiting, *last_waiting; // for one of the limited number of fibers
    int64_t look_ms;                   // when to see next if one of those can start
    uint16_t key_counts[4096];         // by hash: how many running ones name a key
    unsigned running_count, in_crowds, idle_count;
    struct coordinator *idle;
    uint64_t last_turn;
};

// Runs a client's group from the end of this turn on, and then calls router_answered.
void coordinators_add(struct router *router, struct op *op);

// Resumes those that can go on, for a few milliseconds at most. Returns whether any ran.
bool coordinators_run(struct router *router);

// Asks for the turn in which the next can go on.
void coordinators_schedule(struct router *router);

// Stops them all, without touching their clients' operations.
void coordinators_free(struct router *router);

// The rest is for the fiber itself.

struct coordinator {
    struct router *router;
    struct op *op;     // the client's, or NULL once it is answered
    bool is_cancelled; // the node is stopping, so nothing can run or wait any more

    // Only for coordinators.c.
    bool is_in_crowd;
    bool is_tracked; // these two pass from the client's operations to its own
    uint64_t origin;
    struct coordinator *next;
    struct fiber *fiber;
    struct flow flow;
    size_t in_flight;
    size_t kept_bytes, admitted_bytes;
    int64_t wake_ms, slice_end_us;
};

// Routes operations, which may form groups, and waits for all their results. They are copied, so
// their flows and routes stay as they are. With `keeps`, the results count towards the client's
// reply. If the coordinator is cancelled, each gives OP_UNAVAILABLE.
void coordinator_submit(struct coordinator *coordinator, struct op *ops, size_t count, bool keeps);

// Lets the worker do its other work, if this fiber has had its share of the turn.
void coordinator_share(struct coordinator *coordinator);

void coordinator_sleep(struct coordinator *coordinator, int64_t pause_ms);

// The client's results are final. The fiber may go on without it.
void coordinator_answer(struct coordinator *coordinator);
