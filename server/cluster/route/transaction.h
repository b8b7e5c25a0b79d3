// Runs a group atomically across slots, from its client's node: it takes the group's keys at their
// owners, runs the operations there, and lets go. docs/transactions.md explains why that is safe.
// Only for a coordinator's fiber.
#pragma once

#include "server/cluster/route/claims.h"
#include "server/cluster/route/postponed.h"
#include "server/command/procedure.h"

// A set of keys that could not be released yet.
struct leftover {
    struct leftover *next;
    struct holder holder;
    struct claims claims;
    uint32_t options;
};

struct transaction {
    struct procedure procedure;
    struct coordinator *coordinator;
    struct router *router;
    struct leftover *leftovers;
    bool wants_to_roam;

    // Of the present try.
    struct holder holder;
    struct holder roamer; // of ROAMING_KEY
    struct claims roaming;
    struct postponed messages;
    int64_t started_ms;
    enum op_status failure; // why it was stopped
    size_t writes;          // that were sent under a hold
    bool is_irrevocable;    // it has written what it does not hold
    bool is_in_doubt;       // what it wrote under a hold may be neither all there nor all undone
};

// Makes one try at the client's group, and leaves `failure` at OP_OK if it succeeded. Before the
// first, set `coordinator` and `router` and zero the rest. The caller frees the leftovers.
void transaction_try(struct transaction *transaction, struct op *op);
