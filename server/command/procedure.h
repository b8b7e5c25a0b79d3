// A procedure is a command that takes several operations, each of which may depend on the last: a
// script, or one that combines or moves between keys. It is written once, as plain sequential code,
// and is atomic over the keys that it names.
//
// It runs in one of two ways, and may run again from the start, so it must have no effect but its
// operations and its reply:
//
// - As an attempt, on the owner of its keys' slot, under the slot's lock. If it needs another slot,
//   or takes long, it is stopped and its changes are undone.
// - Coordinated, on its client's node, which holds its keys at their owners. Any call below may
//   then suspend it, while the thread does other work.
//
// Once a call has returned false the procedure has been stopped. It must free what it has and
// return, and its reply is thrown away. Further calls return false too.
#pragma once

#include "server/command/exec.h"

struct collection;
struct procedure;

// Takes one member's answer. It must not call the procedure.
typedef void procedure_listener(void *context, struct bytes answer);

struct procedure_methods {
    void (*run)(struct procedure *procedure, struct op *ops, size_t count);
    void (*keep_going)(struct procedure *procedure);
    void (*ask_members)(struct procedure *procedure, struct bytes question,
                        procedure_listener *listen, void *context);
    void (*fail)(struct procedure *procedure, enum op_status status);
};

struct procedure {
    const struct procedure_methods *methods;
    struct store *store; // this node's, for freeing items
    struct exec *exec;   // an attempt's; NULL if coordinated
    struct rng *random;
    int64_t now_ms; // the node's clock. It stands still in an attempt
    bool is_stopped;
};

// Runs operations, which are made as for the router, and fills in their results. The caller
// releases those. Operations on one slot run in order, and a group is atomic.
bool procedure_run(struct procedure *procedure, struct op *ops, size_t count);

// Call at least every half millisecond of computing.
bool procedure_keep_going(struct procedure *procedure);

// Reads the whole item of `op->key`, of which the caller has set `bytes` and `db`. With OP_OK in
// `op->result.status`, `item` is the caller's to keep or change until procedure_free_item; with
// any other status it is empty. In an attempt an object costs constant time. Otherwise one of over
// 512 MiB gives OP_COLLECTION_TOO_LARGE.
bool procedure_load(struct procedure *procedure, struct op *op, struct item *item);

// Adds to `picked` the elements of the sorted set `op->key` that are in the range in `op->value`.
bool procedure_pick_range(struct procedure *procedure, struct op *op, struct collection *picked);

// `op` is an OP_PICK that has counted a collection of the type of `picked`. Adds to that the
// elements whose names are in `names`.
bool procedure_pick_names(struct procedure *procedure, struct op *op,
                          const struct collection *names, struct collection *picked);

// Makes `op->key` a copy of an item, with its value or object, type, expiry and flags. A collection
// must not be empty. `op->options` may be OP_IF_ABSENT. The item stays the caller's.
bool procedure_store(struct procedure *procedure, struct op *op, const struct item *item);

// Frees an item's value, which is from malloc, and its object. A large one goes in the background.
void procedure_free_item(struct procedure *procedure, struct item *item);

static inline bool procedure_is_attempt(const struct procedure *procedure) {
    return procedure->exec != NULL;
}

// Stops it, and undoes its changes to the keys that it names. An attempt is then run again,
// coordinated. Otherwise the client gets `status`, or with OP_HOLD_LOST it may start again.
void procedure_fail(struct procedure *procedure, enum op_status status);

// For an attempt that needs a coordinator.
static inline void procedure_give_up(struct procedure *procedure) {
    procedure_fail(procedure, OP_INVALID);
}

// Asks every other member a question, as OP_ASK does, and passes on each answer that comes. A
// member that has failed gives none. It stops an attempt.
bool procedure_ask_members(struct procedure *procedure, struct bytes question,
                           procedure_listener *listen, void *context);
