// The owner's side of an operation.
#include "server/cluster/route/serve.h"

#include "common/util.h"
#include "server/cluster/route/acks.h"
#include "server/cluster/slots/change.h"
#include "server/cluster/state.h"
#include "server/command/exec.h"

// What a group may return beyond the values that its keys had when it started.
enum {
    GROUP_SLACK_BYTES = 4 * 1024 * 1024
};

struct run {
    struct exec exec;
    struct change change;
};

bool serve_changes_data(const struct op *op) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        if (op_changes_data(&op[i])) {
            return true;
        }
    }
    return false;
}

bool serve_may_repeat(const struct op *op) {
    return !serve_changes_data(op) || (op_repeat(op) == OP_REPEAT_ALONE && !op->group_rest);
}

static bool may_write(const struct op *op) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        if (op_row(&op[i])->writes) {
            return true;
        }
    }
    return false;
}

void serve_set_status(struct op *op, enum op_status status) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        op_release(&op[i]);
        op[i].result = (struct op_result){.status = status};
    }
}

void serve_keep_value(struct cluster_worker *lane, struct op *op, struct bytes value) {
    uint8_t *copy = value.size ? blob_take(&lane->blobs, value.size, &op->result.holder) : NULL;
    if (copy) {
        memcpy(copy, value.data, value.size);
    } else if (value.size) {
        op->result.status = OP_NO_MEMORY;
    }
    op->result.value = bytes_of(copy, copy ? value.size : 0);
}

void serve_question(struct cluster_worker *lane, struct op *op) {
    struct buf answer = {0};
    lane->io.answer(lane->io.context, op->value, &answer);
    if (answer.failed) {
        op->result.status = OP_NO_MEMORY;
    } else {
        serve_keep_value(lane, op, buf_bytes(&answer));
    }
    buf_free(&answer);
}

void serve_prepare(struct cluster_worker *lane, struct op *op) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        op[i].key.slot = op->key.slot;
        op[i].key.hash = store_hash(lane->store, op[i].key.bytes);
    }
}

void serve_prefetch(struct cluster_worker *lane, struct op *const *ops, size_t count) {
    const struct store_key *keys[SERVE_BATCH];
    size_t local = 0;
    for (size_t i = 0; i < count; i++) {
        keys[local] = &ops[i]->key;
        bool open = slot_is_open(lane->node, ops[i]->key.slot);
        local += open;
        if (open && op_row(ops[i])->writes) {
            __builtin_prefetch(&lane->node->slots[ops[i]->key.slot]);
        }
    }
    store_prefetch(lane->store, keys, local);
}

static void on_changed(struct exec *exec, const struct store_key *key, const struct item *item) {
    change_item(&CONTAINER_OF(exec, struct run, exec)->change, key, item);
}

static void on_warmed(struct exec *exec, const struct store_key *key) {
    change_hint(&CONTAINER_OF(exec, struct run, exec)->change,
                &(struct peer_record){.kind = RECORD_WARM, .key = *key});
}

static void on_flush(struct exec *exec, unsigned db_mask, int64_t flush_at_ms) {
    change_flush(&CONTAINER_OF(exec, struct run, exec)->change, db_mask, flush_at_ms);
}

// A group cannot stop halfway to ask for room, so it asks first, for the values that it may return.
static size_t group_reply_bytes(const struct run *run, const struct op *op) {
    size_t size = 0;
    for (size_t i = 0; i <= op->group_rest; i++) {
        struct item item;
        if (op_returns_value(&op[i]) &&
            store_peek(run->exec.store, &op[i].key, run->exec.now_ms, &item)) {
            size += item.value.size;
        }
    }
    return size;
}

static enum bounce run_group(struct run *run, struct op *op) {
    size_t size = group_reply_bytes(run, op);
    if (size > route_of(op)->room_bytes) {
        op->result.number = (int64_t)size;
        return BOUNCE_NEEDS_ROOM;
    }
    run->exec.room_bytes = size + run->exec.max_value_bytes + GROUP_SLACK_BYTES;
    run->change.folds = true;
    int64_t skipping = 0;
    for (size_t i = 0; i <= op->group_rest; i++) {
        if (skipping > 0) {
            skipping--;
            op[i].result = (struct op_result){.status = OP_SKIPPED};
            continue;
        }
        exec_op(&run->exec, &op[i]);
        run->exec.room_bytes -= MIN_OF(run->exec.room_bytes, op[i].result.value.size);
        if (op[i].result.status == OP_NEEDS_ROOM) {
            op[i].result.status = OP_REPLY_TOO_LARGE;
        } else if (op[i].kind == OP_CHECK && op[i].result.status != OP_OK) {
            skipping = op[i].number;
        }
    }
    return BOUNCE_NONE;
}

static bool followers_have_room(const struct slot *slot) {
    for (unsigned i = 0; i < slot->follower_count; i++) {
        if (!channel_has_room(slot->followers[i].channel, CHANNEL_BACKLOG_BYTES)) {
            return false;
        }
    }
    return true;
}

static enum bounce serve_locked(struct cluster_worker *lane, struct op *op) {
    unsigned number = op->key.slot;
    struct slot *slot = &lane->node->slots[number];
    if (!slot_is_open(lane->node, number)) {
        return slot_role(lane->node, number) == SLOT_OWNER ? BOUNCE_BUSY : BOUNCE_ELSEWHERE;
    }
    bool writes = may_write(op);
    if (!lane->serving || (writes && !followers_have_room(slot))) {
        return BOUNCE_BUSY;
    }
    // A read that hits leaves `slot` alone, whose cache line another worker may be writing to.
    bool flush_due = lane->node->has_delayed_flushes && slot->lineage.flush_at_ms &&
                     lane->now_ms >= slot->lineage.flush_at_ms;
    struct run run = {
        .exec = {.store = lane->store,
                 .blobs = &lane->blobs,
                 .now_ms = lane->now_ms,
                 .max_value_bytes = lane->node->config.max_value_bytes,
                 .room_bytes = route_of(op)->room_bytes,
                 .version = &run.change.version,
                 .absent_version = &slot->lineage.last_removal,
                 .flush_at_ms = &slot->lineage.flush_at_ms,
                 .replicate = on_changed,
                 .replicate_heat = on_warmed,
                 .flush = on_flush},
        .change = {.lane = lane, .slot = slot, .number = number},
    };
    if (writes || flush_due) {
        change_begin(&run.change, lane, number);
    }
    if (flush_due) {
        change_flush(&run.change, 1, 0);
    }
    uint64_t version = writes ? slot->lineage.version : 0;
    enum bounce bounce = BOUNCE_NONE;
    if (op->group_rest) {
        bounce = run_group(&run, op);
    } else {
        exec_op(&run.exec, op);
        bounce = op->result.status == OP_NEEDS_ROOM ? BOUNCE_NEEDS_ROOM : BOUNCE_NONE;
    }
    // Even a write that changed nothing waits: its result may rest on one not yet copied.
    bool waits = writes && !bounce && (slot->lineage.version != version || serve_changes_data(op));
    change_end(&run.change);
    for (unsigned i = 0; waits && i < slot->follower_count; i++) {
        acks_await(lane, slot->followers[i].channel, op);
    }
    return bounce;
}

enum bounce serve(struct cluster_worker *lane, struct op *op) {
    store_lock(lane->store, op->key.slot);
    enum bounce bounce = serve_locked(lane, op);
    store_unlock(lane->store, op->key.slot);
    return bounce;
}
