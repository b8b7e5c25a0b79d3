// The operations that work on a key of any type.
#include "common/ring.h"
#include "server/command/access.h"
#include "server/command/handlers.h"
#include "server/command/key.h"

#include <stdlib.h>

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

static void rename_key(struct exec *exec, struct op *op, struct item *item) {
    if (op->value.size > STORE_MAX_KEY_BYTES ||
        ring_slot_of(op->value) != ring_slot_of(op->key.bytes)) {
        op->result.status = OP_INVALID;
        return;
    }
    struct op target = {.key = op->key};
    target.key.bytes = op->value;
    target.key.hash = store_hash(exec->store, op->value);
    uint8_t *copy = malloc(item->value.size + 1);
    if (!copy) {
        op->result.status = OP_NO_MEMORY;
        return;
    }
    item->value.data = memcpy(copy, item->value.data, item->value.size);
    struct item in_the_way;
    if (op->options & OP_IF_ABSENT &&
        store_peek(exec->store, &target.key, exec->now_ms, &in_the_way)) {
        target.result.status = OP_EXISTS;
    } else if (!bytes_equal(op->value, op->key.bytes) && exec_write(exec, &target, item)) {
        exec_remove(exec, op);
        exec_describe(op, item);
    }
    op->result.status = target.result.status;
    free(copy);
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
