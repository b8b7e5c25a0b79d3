// One operation or group as the owner runs it, under its slot's lock. Only for this folder.
#pragma once

#include "common/util.h"
#include "server/cluster/route/router.h"
#include "server/command/exec.h"

struct run {
    struct exec exec;
    struct change change;
    struct router *router;
    const struct op *head;
    struct attempt *attempt; // if it has a procedure
    bool is_admitted;        // the copies have room for all that it may store
};

static inline struct run *run_of(struct exec *exec) {
    return CONTAINER_OF(exec, struct run, exec);
}

// Runs the operation, or all of its group.
enum bounce run_ops(struct run *run, struct op *op);
