// The only code through which an operation changes the store.
#include "server/command/access.h"

bool exec_return_value(struct exec *exec, struct op *op, struct bytes value) {
    if (value.size > exec->room_bytes) {
        op->result.status = OP_NEEDS_ROOM;
        op->result.number = (int64_t)value.size;
        return false;
    }
    op_release(op);
    op->result.value = bytes_of_text("");
    if (!value.size) {
        return true;
    }
    uint8_t *copy = blob_take(exec->blobs, value.size, &op->result.holder);
    if (!copy) {
        op->result.status = OP_NO_MEMORY;
        return false;
    }
    memcpy(copy, value.data, value.size);
    op->result.value = bytes_of(copy, value.size);
    return true;
}

bool exec_fits(struct exec *exec, struct op *op, size_t value_bytes) {
    if (value_bytes > exec->max_value_bytes ||
        !store_fits(exec->store, op->key.bytes.size, value_bytes)) {
        op->result.status = OP_TOO_LARGE;
        return false;
    }
    return true;
}

static bool has_expired(const struct exec *exec, const struct item *item) {
    return item->expire_ms != 0 && item->expire_ms <= exec->now_ms;
}

static bool has_room(struct exec *exec, struct op *op, const struct item *item) {
    if (exec->has_room && !exec->has_room(exec, &op->key, item)) {
        op->result.status = OP_NO_MEMORY;
        return false;
    }
    return true;
}

// Ends a change for which the slot's counter has already moved.
static bool end_change(struct exec *exec, struct op *op, const struct item *item, bool stored) {
    exec->replicate(exec, &op->key, stored ? item : NULL);
    if (stored) {
        exec_describe(op, item);
    } else {
        op->result.status = OP_NO_MEMORY;
    }
    return stored;
}

static bool expire_now(struct exec *exec, struct op *op, struct item *item, bool keep_version) {
    exec_remove(exec, op);
    if (!keep_version) {
        item->version = *exec->version;
    }
    exec_describe(op, item);
    return true;
}

bool exec_write(struct exec *exec, struct op *op, struct item *item) {
    if (!exec_fits(exec, op, item->value.size)) {
        return false;
    }
    if (has_expired(exec, item)) {
        return expire_now(exec, op, item, false);
    }
    if (!has_room(exec, op, item)) {
        return false;
    }
    item->version = ++*exec->version;
    item->unseen = false;
    return end_change(exec, op, item, store_put(exec->store, &op->key, item, exec->now_ms));
}

bool exec_amend(struct exec *exec, struct op *op, struct item *item, bool keep_version) {
    if (has_expired(exec, item)) {
        return expire_now(exec, op, item, keep_version);
    }
    if (!has_room(exec, op, item)) {
        return false;
    }
    ++*exec->version;
    if (!keep_version) {
        item->version = *exec->version;
    }
    // The record may have moved, and the copies need its value.
    bool stored = store_amend(exec->store, &op->key, item, exec->now_ms) &&
                  store_peek(exec->store, &op->key, exec->now_ms, item);
    return end_change(exec, op, item, stored);
}

bool exec_remove(struct exec *exec, const struct op *op) {
    bool was_there = store_delete(exec->store, &op->key, exec->now_ms);
    exec_replicate_absence(exec, op);
    return was_there;
}

void exec_replicate_absence(struct exec *exec, const struct op *op) {
    ++*exec->version;
    exec->replicate(exec, &op->key, NULL);
}
