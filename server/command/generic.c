// The operations that work on a key of any type.
#include "common/ring.h"
#include "server/command/access.h"
#include "server/command/handlers.h"
#include "server/command/key.h"

void generic_check_absent(struct exec *exec, struct op *op) {
    bool version_differs = op->options & OP_IF_VERSION && op->version != *exec->absent_version;
    if (op->options & OP_IF_PRESENT || version_differs) {
        op->result.status = OP_MISS;
    }
}

void generic_delete(struct exec *exec, struct op *op, struct item *item) {
    (void)item;
    exec_remove(exec, op);
}

void generic_touch(struct exec *exec, struct op *op, struct item *item) {
    int64_t old_ms = item->expire_ms ? item->expire_ms : INT64_MAX;
    int64_t new_ms = op->expire_ms ? op->expire_ms : INT64_MAX;
    uint32_t true_now = (item->expire_ms ? OP_TOUCH_IF_EXPIRING : OP_TOUCH_IF_LASTING) |
                        (new_ms > old_ms ? OP_TOUCH_IF_LATER : 0) |
                        (new_ms < old_ms ? OP_TOUCH_IF_SOONER : 0);
    if (op->options & OP_TOUCH_CONDITIONS & ~true_now) {
        op->result.status = OP_CONFLICT;
        return;
    }
    item->expire_ms = op->expire_ms;
    exec_amend(exec, op, item, op->options & OP_KEEP_VERSION);
}

static bool move_value(struct exec *exec, const struct op *op, struct op *target,
                       const struct item *item) {
    struct item copy;
    if (!item_copy(item, &copy)) {
        target->result.status = OP_NO_MEMORY;
        return false;
    }
    bool moved = exec_write(exec, target, &copy);
    if (moved) {
        exec_remove(exec, op);
    }
    store_free_item(exec->store, &copy);
    return moved;
}

static void rename_key(struct exec *exec, struct op *op, struct item *item) {
    if (op->value.size > STORE_MAX_KEY_BYTES ||
        ring_slot_of(op->value) != ring_slot_of(op->key.bytes)) {
        op->result.status = OP_INVALID;
        return;
    }
    struct op target = {.key = op->key};
    target.key.bytes = op->value;
    target.key.hash = store_hash(exec->store, op->value);
    struct item in_the_way;
    if (op->options & OP_IF_ABSENT &&
        store_peek(exec->store, &target.key, exec->now_ms, &in_the_way)) {
        op->result.status = OP_EXISTS;
    } else if (!bytes_equal(op->value, op->key.bytes)) {
        bool moved = item->object ? exec_move_object(exec, op, &target, item)
                                  : move_value(exec, op, &target, item);
        op->result.status = target.result.status;
        op->result.version = moved ? target.result.version : op->result.version;
    }
}

// Its OP_IF_ABSENT is about the new key, so it must not be tested on the old one.
void generic_run_rename(struct exec *exec, struct op *op) {
    struct item item;
    if (!exec_read(exec, op, &item)) {
        key_run_absent(exec, op);
    } else if (key_accept(exec, op, &item, op->options & ~(uint32_t)OP_IF_ABSENT)) {
        rename_key(exec, op, &item);
    }
}
