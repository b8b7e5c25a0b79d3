// Checks an operation, finds its key, tests its conditions, and hands it to its kind.
#include "server/command/exec.h"

#include "common/ring.h"
#include "common/util.h"
#include "server/command/access.h"
#include "server/command/edit.h"
#include "server/command/mc_op.h"
#include "server/command/scan.h"

enum {
    CONDITIONS = OP_IF_ABSENT | OP_IF_PRESENT | OP_IF_VERSION,
    TOUCH_CONDITIONS =
        OP_TOUCH_IF_LASTING | OP_TOUCH_IF_EXPIRING | OP_TOUCH_IF_LATER | OP_TOUCH_IF_SOONER,
    KNOWN_OPTIONS =
        CONDITIONS | TOUCH_CONDITIONS | OP_WANT_VALUE | OP_KEEP_EXPIRY | OP_KEEP_VERSION | OP_PEEK,
};

static void get_range(struct exec *exec, struct op *op, struct item *item) {
    int64_t size = (int64_t)item->value.size;
    int64_t first = op->number < 0 ? MAX_OF(op->number + size, 0) : op->number;
    int64_t last = op->extra < 0 ? MAX_OF(op->extra + size, 0) : op->extra;
    last = MIN_OF(last, size - 1);
    bool backwards = op->number < 0 && op->extra < op->number;
    if (first <= last && !backwards) {
        exec_return_value(exec, op, bytes_of(item->value.data + first, (size_t)(last - first + 1)));
    }
}

// `old` may be NULL.
static void set(struct exec *exec, struct op *op, struct item *old) {
    bool keep = old && op->options & OP_KEEP_EXPIRY;
    struct item item = {
        .value = op->value, .flags = op->flags, .expire_ms = keep ? old->expire_ms : op->expire_ms};
    exec_write(exec, op, &item);
}

static void remove_key(struct exec *exec, struct op *op, struct item *item) {
    (void)item;
    exec_remove(exec, op);
}

static void touch(struct exec *exec, struct op *op, struct item *item) {
    int64_t old_ms = item->expire_ms ? item->expire_ms : INT64_MAX;
    int64_t new_ms = op->expire_ms ? op->expire_ms : INT64_MAX;
    uint32_t true_now = (item->expire_ms ? OP_TOUCH_IF_EXPIRING : OP_TOUCH_IF_LASTING) |
                        (new_ms > old_ms ? OP_TOUCH_IF_LATER : 0) |
                        (new_ms < old_ms ? OP_TOUCH_IF_SOONER : 0);
    if (op->options & TOUCH_CONDITIONS & ~true_now) {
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

static const struct kind {
    void (*run)(struct exec *exec, struct op *op, struct item *item); // NULL: nothing more to do
    bool known;
    bool needs_item;
    bool needs_string;
} KINDS[] = {
    [OP_GET] = {NULL, .known = true, .needs_item = true},
    [OP_GET_RANGE] = {get_range, .known = true, .needs_item = true, .needs_string = true},
    [OP_CHECK] = {NULL, .known = true},
    [OP_SET] = {set, .known = true},
    [OP_DELETE] = {remove_key, .known = true, .needs_item = true},
    [OP_TOUCH] = {touch, .known = true, .needs_item = true},
    [OP_INCR] = {edit_incr, .known = true, .needs_string = true},
    [OP_INCR_FLOAT] = {edit_incr_float, .known = true, .needs_string = true},
    [OP_APPEND] = {edit_append, .known = true, .needs_string = true},
    [OP_SET_RANGE] = {edit_set_range, .known = true, .needs_string = true},
    [OP_RENAME] = {rename_key, .known = true, .needs_item = true},
};

static void run_on_present(struct exec *exec, struct op *op, struct item *item) {
    const struct kind *kind = &KINDS[op->kind];
    op->result.bits = OP_FOUND;
    exec_describe(op, item);
    if (item->type && (kind->needs_string || op->options & OP_WANT_VALUE)) {
        op->result.status = OP_WRONG_TYPE;
        return;
    }
    if (op->options & OP_WANT_VALUE && !exec_return_value(exec, op, item->value)) {
        return;
    }
    if (op->options & OP_IF_ABSENT && op->kind != OP_RENAME) {
        op->result.status = OP_EXISTS;
    } else if (op->options & OP_IF_VERSION && op->version != item->version) {
        op->result.status = OP_CONFLICT;
    } else if (kind->run) {
        kind->run(exec, op, item);
    }
}

static void run_on_absent(struct exec *exec, struct op *op) {
    const struct kind *kind = &KINDS[op->kind];
    uint64_t version_before = *exec->version;
    op->result.version = *exec->absent_version;
    if (kind->needs_item || op->options & OP_IF_PRESENT) {
        op->result.status = OP_MISS;
    } else if (op->options & OP_IF_VERSION) {
        bool passes = op->kind == OP_CHECK && op->version == *exec->absent_version;
        op->result.status = passes ? OP_OK : OP_MISS;
    } else if (kind->run) {
        struct item empty = {
            .value = bytes_of_text(""), .expire_ms = op->expire_ms, .flags = op->flags};
        kind->run(exec, op, &empty);
    }
    if (*exec->version == version_before && op->result.status != OP_NEEDS_ROOM && op_is_write(op)) {
        exec_report_absent(exec, op);
    }
}

static void run_on_key(struct exec *exec, struct op *op) {
    struct item item;
    // An option from a later release may be a condition, so it is not safe to ignore.
    if ((size_t)op->kind >= COUNT_OF(KINDS) || !KINDS[op->kind].known ||
        op->options & ~(uint32_t)KNOWN_OPTIONS) {
        op->result.status = OP_UNSUPPORTED;
    } else if (op->kind == OP_SET && !op->options) {
        set(exec, op, NULL);
    } else if (exec_read(exec, op, &item)) {
        run_on_present(exec, op, &item);
    } else {
        run_on_absent(exec, op);
    }
}

void exec_op(struct exec *exec, struct op *op) {
    op_release(op);
    op->result = (struct op_result){.status = OP_OK};
    if (op->key.db >= STORE_DATABASES || op->key.bytes.size > STORE_MAX_KEY_BYTES) {
        op->result.status = OP_INVALID;
        return;
    }
    switch (op->kind) {
    case OP_MC_GET:
    case OP_MC_STORE:
    case OP_MC_DELETE:
    case OP_MC_ARITHMETIC:
        mc_exec(exec, op);
        break;
    case OP_SLOT_COUNT:
        op->result.number = (int64_t)store_slot_count(exec->store, op->key.slot, 1U << op->key.db);
        break;
    case OP_SLOT_SCAN:
        scan_exec(exec, op);
        break;
    default:
        run_on_key(exec, op);
    }
}
