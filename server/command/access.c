// The only code through which an operation changes the store.
#include "server/command/access.h"

#include "common/util.h"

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

bool exec_fits_memcached(struct exec *exec, struct op *op, size_t value_bytes) {
    if (value_bytes > exec->usual_value_bytes) {
        op->result.status = OP_TOO_LARGE;
        return false;
    }
    return exec_fits(exec, op, value_bytes);
}

static bool has_expired(const struct exec *exec, const struct item *item) {
    return item->expire_ms != 0 && item->expire_ms <= (exec->defers_expiry ? 0 : exec->now_ms);
}

static bool has_room(struct exec *exec, struct op *op, const struct item *item) {
    if (exec->has_room && !exec->has_room(exec, &op->key, item)) {
        op->result.status = OP_NO_MEMORY;
        return false;
    }
    return true;
}

static void announce(struct exec *exec, const struct store_key *key) {
    if (exec->will_change) {
        exec->will_change(exec, key);
    }
}

static bool collection_fits(struct exec *exec, struct op *op, size_t bytes, size_t image_bytes) {
    if (exec->is_upgrading) {
        op->result.status = OP_UPGRADING;
    } else if (!store_fits(exec->store, op->key.bytes.size, bytes + bytes / 16) ||
               image_bytes > OP_MAX_REPLY_BYTES) {
        op->result.status = OP_COLLECTION_TOO_LARGE;
    } else {
        return true;
    }
    return false;
}

static bool item_fits(struct exec *exec, struct op *op, const struct item *item) {
    if (item->type == TYPE_STRING) {
        return exec_fits(exec, op, item->value.size);
    }
    return collection_fits(exec, op, item_bytes(item),
                           item->object ? object_image_bytes(item->object) : 0);
}

// Ends a change for which the slot's counter has already moved.
static bool end_change(struct exec *exec, struct op *op, const struct item *item, bool stored,
                       const struct patch *patch) {
    if (stored && patch) {
        exec->replicate_patch(exec, &op->key, item, patch);
    } else {
        exec->replicate(exec, &op->key, stored ? item : NULL);
    }
    if (stored) {
        exec_describe(op, item);
    } else {
        op->result.status = OP_NO_MEMORY;
    }
    return stored;
}

// The same for a change in place. An item that was evicted while the change waited for room counts
// as changed first and evicted after, which is no error.
static bool end_patch(struct exec *exec, struct op *op, struct item *item, enum store_change change,
                      const struct patch *patch) {
    // The record may have moved, and the copies need its value.
    bool stored = change == STORE_CHANGED && store_peek(exec->store, &op->key, exec->now_ms, item);
    if (stored || change == STORE_NO_ROOM) {
        return end_change(exec, op, item, stored, patch);
    }
    item->object = NULL;
    exec->replicate(exec, &op->key, NULL);
    exec_describe(op, item);
    return true;
}

static bool expire_now(struct exec *exec, struct op *op, struct item *item, bool keep_version) {
    exec_remove(exec, op);
    if (!keep_version) {
        item->version = *exec->version;
    }
    exec_describe(op, item);
    return true;
}

bool exec_write_with_cas(struct exec *exec, struct op *op, struct item *item, uint64_t cas) {
    item->cas = cas;
    if (!item_fits(exec, op, item)) {
        return false;
    }
    if (has_expired(exec, item)) {
        return expire_now(exec, op, item, false);
    }
    if (!has_room(exec, op, item)) {
        return false;
    }
    announce(exec, &op->key);
    item->version = ++*exec->version;
    item->unseen = false;
    return end_change(exec, op, item, store_put(exec->store, &op->key, item, exec->now_ms), NULL);
}

static bool amend(struct exec *exec, struct op *op, struct item *item, bool keep_version,
                  struct bytes changes) {
    // The caller has given a string's item its new fields already.
    struct item old = *item;
    if (!item->object) {
        (void)store_peek(exec->store, &op->key, exec->now_ms, &old);
    }
    struct patch patch = {old.version, changes, .base_expire_ms = old.expire_ms};
    ++*exec->version;
    if (!keep_version) {
        item->version = *exec->version;
    }
    enum store_change change = store_amend(exec->store, &op->key, item, exec->now_ms);
    if (change == STORE_NOT_THERE && !changes.size) {
        // A new expiry might have protected it from eviction, so the eviction came first.
        exec->replicate(exec, &op->key, NULL);
        op->result.status = OP_MISS;
        return false;
    }
    return end_patch(exec, op, item, change, &patch);
}

bool exec_amend(struct exec *exec, struct op *op, struct item *item, bool keep_version) {
    if (!keep_version) {
        item->cas = 0;
    }
    if (has_expired(exec, item)) {
        return expire_now(exec, op, item, keep_version);
    }
    if (!has_room(exec, op, item)) {
        return false;
    }
    announce(exec, &op->key);
    return amend(exec, op, item, keep_version, bytes_of(NULL, 0));
}

static bool write_spliced(struct exec *exec, struct op *op, struct item *item, size_t offset,
                          struct bytes bytes, size_t size) {
    uint8_t *value = item_spliced_value(item->value, offset, bytes, size);
    if (!value) {
        op->result.status = OP_NO_MEMORY;
        return false;
    }
    item->value = bytes_of(value, size);
    bool is_written = exec_write(exec, op, item);
    free(value);
    return is_written;
}

bool exec_splice(struct exec *exec, struct op *op, struct item *item, size_t offset,
                 struct bytes bytes) {
    size_t size = MAX_OF(item->value.size, offset + bytes.size);
    if (!exec_fits(exec, op, size)) {
        return false;
    }
    item->state = 0;
    if (!item->value.size || offset > item->value.size || item->cas || op->options & OP_SET_CAS) {
        return write_spliced(exec, op, item, offset, bytes, size);
    }
    struct patch patch = {item->version, bytes, offset, .base_expire_ms = item->expire_ms};
    item->value.size = size;
    if (!has_room(exec, op, item)) {
        return false;
    }
    announce(exec, &op->key);
    item->version = ++*exec->version;
    return end_patch(exec, op, item,
                     store_splice(exec->store, &op->key, item, offset, bytes, exec->now_ms),
                     &patch);
}

bool exec_prepare_change(struct exec *exec, struct op *op, const struct item *item,
                         size_t growth_bytes) {
    struct item grown = {.value.size = item_bytes(item) + growth_bytes,
                         .expire_ms = item->expire_ms};
    if (growth_bytes &&
        (!collection_fits(exec, op, grown.value.size, 0) || !has_room(exec, op, &grown))) {
        return false;
    }
    announce(exec, &op->key);
    return true;
}

bool exec_patch(struct exec *exec, struct op *op, struct item *item, struct bytes changes) {
    return amend(exec, op, item, false, changes);
}

// The old key goes first, so that the object is not charged twice.
bool exec_move_object(struct exec *exec, const struct op *op, struct op *target,
                      struct item *item) {
    if (!collection_fits(exec, target, 0, 0)) {
        return false;
    }
    announce(exec, &op->key);
    announce(exec, &target->key);
    struct patch patch = {.base_version = item->version, .moved_from = &op->key};
    struct object *clone = item->object = object_clone(item->object);
    store_delete(exec->store, &op->key, exec->now_ms);
    item->version = ++*exec->version;
    bool stored = end_change(exec, target, item,
                             store_put(exec->store, &target->key, item, exec->now_ms), &patch);
    exec_replicate_absence(exec, op);
    store_free_object(exec->store, clone);
    item->object = NULL;
    return stored;
}

bool exec_remove(struct exec *exec, const struct op *op) {
    announce(exec, &op->key);
    bool was_there = store_delete(exec->store, &op->key, exec->now_ms);
    exec_replicate_absence(exec, op);
    return was_there;
}

void exec_replicate_absence(struct exec *exec, const struct op *op) {
    ++*exec->version;
    exec->replicate(exec, &op->key, NULL);
}
