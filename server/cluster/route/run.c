// Runs a group's operations in order, once it is sure that all can.
#include "server/cluster/route/run.h"

#include "server/cluster/route/attempt.h"
#include "server/cluster/route/group.h"
#include "server/cluster/slots/room.h"
#include "server/command/access.h"

// What a group may return beyond the values that its keys had when it started.
enum {
    GROUP_SLACK_BYTES = 4 * 1024 * 1024
};

// A group cannot stop halfway to ask for room, so it asks first, for the values that it may return.
static size_t group_reply_bytes(const struct run *run, const struct op *op) {
    size_t size = 0;
    for (size_t i = 0; i <= op->group_rest; i++) {
        struct item item;
        if (op_returns_value(&op[i]) && !op_is_new(&op[i]) && !run->exec.sees_nothing &&
            store_peek(run->exec.store, &op[i].key, run->exec.now_ms, &item)) {
            size += item.value.size;
        }
    }
    return size;
}

// A group cannot be undone halfway either, so it is refused whole if what it stores may not fit.
static bool group_has_room(const struct run *run, const struct op *op) {
    struct growth growth = {0};
    for (const struct op *each = op; each <= op + op->group_rest; each++) {
        enum op_growth kind = op_row(each)->growth;
        struct item old = {.expire_ms = each->expire_ms};
        struct item item = {.value = each->value, .expire_ms = each->expire_ms};
        bool is_there = kind && store_peek(run->exec.store, &each->key, run->exec.now_ms, &old);
        if (kind == OP_EXTENDS) {
            item = (struct item){.value.size = item_bytes(&old) + each->value.size + 1,
                                 .expire_ms = old.expire_ms};
        }
        if (kind) {
            growth_add(&growth, &each->key, is_there ? &old : NULL, &item);
        }
    }
    return room_admits(run->change.replicator->slots, run->change.slot, &growth, false);
}

// It may have run before, on an owner that was lost with every copy. If that comes back, it must
// not fill these keys with what the client is now told was refused. key_run_absent does the same.
static void refuse_group(struct run *run, struct op *op) {
    for (const struct op *each = op; each <= op + op->group_rest; each++) {
        if (op_row(each)->writes &&
            !store_peek(run->exec.store, &each->key, run->exec.now_ms, &(struct item){0})) {
            exec_replicate_absence(&run->exec, each);
        }
    }
    group_set_status(op, OP_NO_MEMORY);
}

static enum bounce run_group(struct run *run, struct op *op) {
    size_t size = group_reply_bytes(run, op);
    if (size > route_of(op)->room_bytes) {
        op->result.number = (int64_t)size;
        return BOUNCE_NEEDS_ROOM;
    }
    if (run->exec.has_room && !group_has_room(run, op)) {
        refuse_group(run, op);
        return BOUNCE_NONE;
    }
    // Nothing tells beforehand how much a command on a collection returns, or a procedure stores.
    size_t slack_bytes = group_has(op, op_is_new) ? OP_MAX_REPLY_BYTES : GROUP_SLACK_BYTES;
    run->exec.room_bytes = size + run->exec.max_value_bytes + slack_bytes;
    run->is_admitted = !run->attempt;
    run->change.folds = true;
    int64_t skipping = 0;
    for (size_t i = 0; i <= op->group_rest && !(run->attempt && attempt_is_stopped(run->attempt));
         i++) {
        skipping = group_run_one(&run->exec, &op[i], skipping);
    }
    return BOUNCE_NONE;
}

enum bounce run_ops(struct run *run, struct op *op) {
    if (op->group_rest) {
        return run_group(run, op);
    }
    exec_op(&run->exec, op);
    return op->result.status == OP_NEEDS_ROOM ? BOUNCE_NEEDS_ROOM : BOUNCE_NONE;
}
