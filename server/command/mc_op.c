// Runs the OP_MC_ operations: stampede protection, prepending and unsigned arithmetic.
#include "server/command/mc_op.h"

#include "common/buf.h"
#include "server/command/access.h"
#include "server/command/handlers.h"
#include "server/command/key.h"
#include "server/command/mc_number.h"

static int64_t expiry_of_created(const struct exec *exec, const struct op *op) {
    switch (op->flags) {
    case MC_LIFETIME_FOREVER:
        return 0;
    case MC_LIFETIME_OVER:
        return OP_EXPIRED;
    default:
        return exec->now_ms + (int64_t)op->flags * 1000;
    }
}

static int64_t expiry_after(const struct op *op, const struct item *item) {
    return op->options & MC_SET_EXPIRY ? op->expire_ms : item->expire_ms;
}

static void create(struct exec *exec, struct op *op, struct bytes value, uint8_t state) {
    struct item item = {.value = value, .expire_ms = expiry_of_created(exec, op), .state = state};
    exec_write(exec, op, &item);
    op->result.expire_ms = 0;
}

void mc_get_absent(struct exec *exec, struct op *op) {
    if (!(op->options & MC_CREATE)) {
        op->result.status = OP_MISS;
        return;
    }
    op->result.bits = MC_WON;
    op->result.value = bytes_of_text("");
    create(exec, op, op->result.value, MC_STATE_CLAIMED);
}

static bool wants_refill(const struct exec *exec, const struct op *op, const struct item *item) {
    if (item->state & MC_STATE_STALE) {
        return true;
    }
    int64_t expire_ms = op->options & MC_REFILL_FIRST ? item->expire_ms : expiry_after(op, item);
    if (op->extra <= 0 || expire_ms == 0) {
        return false;
    }
    return expire_ms < exec->now_ms || expire_ms - exec->now_ms < op->extra;
}

void mc_get(struct exec *exec, struct op *op, struct item *item) {
    bool claimed = item->state & MC_STATE_CLAIMED;
    bool wins = !claimed && wants_refill(exec, op, item);
    op->result.bits |= (wins ? MC_WON : 0) | (claimed ? MC_WAS_CLAIMED : 0) |
                       (item->state & MC_STATE_STALE ? MC_IS_STALE : 0);
    if (wins || op->options & MC_SET_EXPIRY) {
        struct item before = *item;
        item->state |= wins ? MC_STATE_CLAIMED : 0;
        item->expire_ms = expiry_after(op, item);
        exec_amend(exec, op, item, true);
        exec_describe(op, &before);
    }
}

// The look-up warms the item, so whether it had been read must be seen first.
void mc_run_get(struct exec *exec, struct op *op) {
    struct item item;
    bool was_read = op->options & MC_ASK_WAS_READ &&
                    store_peek(exec->store, &op->key, exec->now_ms, &item) && item.heat;
    key_run(exec, op);
    op->result.bits |= was_read ? MC_WAS_READ : 0;
}

static void extend(struct exec *exec, struct op *op, struct item *item) {
    size_t size = op->value.size + item->value.size;
    if (!exec_fits_memcached(exec, op, size)) {
        return;
    }
    if (!(op->options & MC_PREPEND)) {
        exec_splice(exec, op, item, item->value.size, op->value);
        return;
    }
    struct buf joined = {0};
    buf_reserve(&joined, size);
    buf_append_bytes(&joined, op->value);
    buf_append_bytes(&joined, item->value);
    if (joined.failed) {
        op->result.status = OP_NO_MEMORY;
    } else {
        item->value = buf_bytes(&joined);
        item->state = 0;
        exec_write(exec, op, item);
    }
    buf_free(&joined);
}

void mc_store(struct exec *exec, struct op *op, struct item *old) {
    if (op->options & (MC_PREPEND | MC_APPEND)) {
        extend(exec, op, old);
        return;
    }
    // With MC_INVALIDATE, a token older than the item's comes from a client that read before the
    // last change. Its value is stored, but as stale, and it does not renew the expiry.
    uint64_t old_cas = op_version_of(op, old);
    if (op->version == 0 || op->version > old_cas) {
        op->result.status = OP_CONFLICT;
        return;
    }
    struct item item = {.value = op->value, .flags = op->flags, .expire_ms = op->expire_ms};
    if (op->version < old_cas) {
        item.expire_ms = old->expire_ms;
        item.state = old->state | MC_STATE_STALE;
    }
    exec_write(exec, op, &item);
}

void mc_store_absent(struct exec *exec, struct op *op) {
    if (!(op->options & MC_CREATE)) {
        op->result.status = OP_MISS;
        return;
    }
    exec_write(exec, op,
               &(struct item){.value = op->value, .flags = op->flags, .expire_ms = op->expire_ms});
}

static void write_empty(struct exec *exec, struct op *op, const struct item *old) {
    struct item item = {.value = bytes_of_text(""),
                        .flags = op->flags,
                        .expire_ms = op->expire_ms,
                        .state = op->options & MC_INVALIDATE ? MC_STATE_STALE : 0};
    if (op->options & (MC_INVALIDATE | OP_SET_CAS)) {
        exec_write(exec, op, &item);
    } else {
        // The version moves on all the same, so WATCH and merges see the change.
        exec_write_with_cas(exec, op, &item, old->cas ? old->cas : old->version);
    }
}

void mc_invalidate(struct exec *exec, struct op *op, struct item *item) {
    if (op->options & MC_EMPTY) {
        write_empty(exec, op, item);
        return;
    }
    item->expire_ms = expiry_after(op, item);
    item->state = MC_STATE_STALE;
    struct item copy;
    if (!(op->options & OP_SET_CAS)) {
        exec_amend(exec, op, item, false);
    } else if (item_copy(item, &copy)) { // a token needs room that the record may lack
        exec_write(exec, op, &copy);
        store_free_item(exec->store, &copy);
    } else {
        op->result.status = OP_NO_MEMORY;
    }
}

void mc_count_absent(struct exec *exec, struct op *op) {
    if (!(op->options & MC_CREATE)) {
        op->result.status = OP_MISS;
        return;
    }
    uint8_t digits[NUMBER_INTEGER_BYTES];
    create(exec, op, mc_format_unsigned(digits, (uint64_t)op->extra), 0);
    op->result.number = op->extra;
}

void mc_count(struct exec *exec, struct op *op, struct item *item) {
    uint64_t number = 0;
    if (!mc_parse_unsigned(item->value, &number)) {
        op->result.status = OP_NOT_A_NUMBER;
        return;
    }
    uint64_t delta = (uint64_t)op->number;
    if (op->options & MC_SUBTRACT) {
        number = number > delta ? number - delta : 0;
    } else {
        number += delta;
    }
    uint8_t digits[NUMBER_INTEGER_BYTES];
    struct item sum = {.value = mc_format_unsigned(digits, number),
                       .flags = item->flags,
                       .expire_ms = expiry_after(op, item)};
    exec_write(exec, op, &sum);
    op->result.number = (int64_t)number;
    op->result.expire_ms = item->expire_ms;
}
