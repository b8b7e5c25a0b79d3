// The operations of one client connection. Those on the same slot execute in the order submitted.
#pragma once

#include "server/command/op.h"

enum flow_admission {
    FLOW_ADMIT,
    FLOW_WAIT, // ask again after cluster_resume
    FLOW_REFUSE,
};

// The connection zeroes it, sets the functions, and keeps it until all its operations are done.
// Neither function may call the cluster.
struct flow {
    // The result is final. Called during any call on the cluster worker or its links.
    void (*done)(struct op *op);
    // Whether `op`, or its group, may return `size_bytes`, which is more than its `limit_bytes`.
    enum flow_admission (*admit)(struct op *op, size_t size_bytes);

    // The router's.
    struct op *stalled;
    size_t unresolved;
    int64_t resumed_ms;
};
