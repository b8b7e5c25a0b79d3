// The table of operations: what each kind is, and what runs it. Routing, replication, the protocols
// and exec_op all read it, so a new kind needs only its number in op.h, its row and its handlers.
// Any thread may call.
#pragma once

#include "server/command/op.h"

struct exec;

// What an operation is addressed to, and so how it is routed.
enum op_target {
    OP_ON_KEY,    // the owner of its key's slot
    OP_ON_SLOT,   // the owner of `key.slot`, which its maker sets
    OP_ON_MEMBER, // the member whose id is in `version`
    OP_ON_CLIENTS_NODE,
    OP_ON_BUS, // the broker of its client's node
};

// Whether an operation may be sent again when nobody can tell if it has run.
enum op_repeat {
    OP_REPEAT_NEVER,
    // It is a read, or a second run changes nothing that the first did not.
    OP_REPEAT_AS_READ,
    // Only outside a group. Until it is answered, it is concurrent with every write that a second
    // run could undo.
    OP_REPEAT_ALONE,
};

// How it may add to what the store holds.
enum op_growth {
    OP_ADDS_NOTHING,
    OP_REPLACES, // the item becomes `value`, with `expire_ms`
    OP_EXTENDS,  // the item may gain `value` or a few digits
};

struct op_row {
    enum op_target target;
    bool writes; // it may change the store, so the copies must have room for its records
    enum op_repeat repeat;
    enum op_growth growth;
    uint32_t unless_options; // with one of these, `repeat` is OP_REPEAT_NEVER
    uint32_t options;        // all that it takes
    bool returns_value;      // the stored one, or part of it, even without OP_WANT_VALUE
    bool returns_list;       // or a reply, that is made from several things and has no bound
    bool is_lookup;          // it counts as a hit or a miss
    bool value_is_key;       // a second one, in the same slot
    bool is_procedure;
    bool strings_only; // a key of another type gives OP_WRONG_TYPE

    // Runs the whole operation; NULL if the store has no part in it. That of a kind with a key is
    // key_run, or wraps it, and key_run calls one of the next two.
    void (*run)(struct exec *exec, struct op *op);
    // The key is there, and its conditions hold. NULL if describing the item is all there is to do.
    void (*present)(struct exec *exec, struct op *op, struct item *item);
    // The key is not there. NULL gives OP_MISS.
    void (*absent)(struct exec *exec, struct op *op);
};

enum {
    OP_KIND_LIMIT = 256 // kinds are numbered below this
};

// By kind. The row of a number that no kind has is all zeros.
extern const struct op_row OP_TABLE[OP_KIND_LIMIT];

// Never NULL. A kind from a later release gets an empty row, which exec_op refuses to run.
static inline const struct op_row *op_row(const struct op *op) {
    return &OP_TABLE[(uint32_t)op->kind < OP_KIND_LIMIT ? op->kind : 0];
}

static inline bool op_has_key(const struct op *op) {
    return op_row(op)->target == OP_ON_KEY;
}

// Whether release 0.1 lacks its kind, which then waits for the whole cluster to be upgraded.
static inline bool op_is_new(const struct op *op) {
    return op->kind > OP_ASK || op->kind == OP_DUMP || op->kind == OP_PICK ||
           op->kind == OP_RESTORE;
}

// With the options that this operation has.
static inline enum op_repeat op_repeat(const struct op *op) {
    const struct op_row *row = op_row(op);
    return op->options & row->unless_options ? OP_REPEAT_NEVER : row->repeat;
}

// Whether its client asked for a change, and so needs to know if the change happened.
static inline bool op_changes_data(const struct op *op) {
    return op_repeat(op) != OP_REPEAT_AS_READ;
}

// Whether its result is at most a number's text, whatever the store holds.
static inline bool op_returns_little(const struct op *op) {
    return !(op_row(op)->returns_value || op_row(op)->returns_list || op->options & OP_WANT_VALUE);
}

// Whether it returns its key's stored value, or part of it.
static inline bool op_returns_value(const struct op *op) {
    return op_row(op)->returns_value || op->options & OP_WANT_VALUE;
}
