// The owner's side of an operation.
#include "server/cluster/route/serve.h"

#include "common/util.h"
#include "server/cluster/route/group.h"
#include "server/command/exec.h"

// What a group may return beyond the values that its keys had when it started.
enum {
    GROUP_SLACK_BYTES = 4 * 1024 * 1024
};

struct run {
    struct exec exec;
    struct change change;
};

void serve_keep_value(struct router *router, struct op *op, struct bytes value) {
    uint8_t *copy = value.size ? blob_take(&router->blobs, value.size, &op->result.holder) : NULL;
    if (copy) {
        memcpy(copy, value.data, value.size);
    } else if (value.size) {
        op->result.status = OP_NO_MEMORY;
    }
    op->result.value = bytes_of(copy, copy ? value.size : 0);
}

void serve_question(struct router *router, struct op *op) {
    struct buf answer = {0};
    router->channels->io->answer(router->channels->io->context, op->value, &answer);
    if (answer.failed) {
        op->result.status = OP_NO_MEMORY;
    } else {
        serve_keep_value(router, op, buf_bytes(&answer));
    }
    buf_free(&answer);
}

void serve_prepare(struct router *router, struct op *op) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        op[i].key.slot = op->key.slot;
        op[i].key.hash = store_hash(router->store, op[i].key.bytes);
    }
}

void serve_prefetch(struct router *router, struct op *const *ops, size_t count) {
    const struct store_key *keys[SERVE_BATCH];
    size_t local = 0;
    for (size_t i = 0; i < count; i++) {
        keys[local] = &ops[i]->key;
        bool open = slot_is_open(router->slots, ops[i]->key.slot);
        local += open;
        if (open && op_row(ops[i])->writes) {
            __builtin_prefetch(&router->slots->all[ops[i]->key.slot]);
        }
    }
    store_prefetch(router->store, keys, local);
}

static void replicate(struct exec *exec, const struct store_key *key, const struct item *item) {
    change_item(&CONTAINER_OF(exec, struct run, exec)->change, key, item);
}

static void replicate_heat(struct exec *exec, const struct store_key *key) {
    change_heat(&CONTAINER_OF(exec, struct run, exec)->change, key);
}

static void flush(struct exec *exec, unsigned db_mask, int64_t flush_at_ms) {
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

static bool copies_have_room(const struct slot *slot) {
    for (unsigned i = 0; i < slot->copy_count; i++) {
        if (!channel_has_room(slot->copies[i].channel, CHANNEL_BACKLOG_BYTES)) {
            return false;
        }
    }
    return true;
}

// A delayed flush is carried out by the first operation after its time, before that looks at a key.
static bool flush_is_due(const struct router *router, const struct slot *slot) {
    // Most reads thus leave `slot` alone, whose cache line another worker may be writing to.
    return router->slots->has_delayed_flushes && slot->lineage.flush_at_ms &&
           router->turn->now_ms >= slot->lineage.flush_at_ms;
}

static enum bounce serve_locked(struct router *router, struct op *op) {
    unsigned number = op->key.slot;
    struct slot *slot = &router->slots->all[number];
    if (!slot_is_open(router->slots, number)) {
        return slot_role(router->slots, number) == SLOT_OWNER ? BOUNCE_BUSY : BOUNCE_ELSEWHERE;
    }
    bool writes = group_writes(op);
    if (!router->serving || (writes && !copies_have_room(slot))) {
        return BOUNCE_BUSY;
    }
    struct run run = {
        .exec = {.store = router->store,
                 .blobs = &router->blobs,
                 .now_ms = router->turn->now_ms,
                 .max_value_bytes = router->turn->config->max_value_bytes,
                 .room_bytes = route_of(op)->room_bytes,
                 .version = &run.change.version,
                 .absent_version = &slot->lineage.last_removal,
                 .flush_at_ms = &slot->lineage.flush_at_ms,
                 .replicate = replicate,
                 .replicate_heat = replicate_heat,
                 .flush = flush},
        .change = {.replicator = router->replicator, .slot = slot, .number = number},
    };
    bool flush_due = flush_is_due(router, slot);
    if (writes || flush_due) {
        change_begin(&run.change, router->replicator, number);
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
    bool waits = writes && !bounce && (slot->lineage.version != version || group_changes_data(op));
    change_replicate(&run.change);
    for (unsigned i = 0; waits && i < slot->copy_count; i++) {
        acks_await(router, slot->copies[i].channel, op);
    }
    return bounce;
}

enum bounce serve(struct router *router, struct op *op) {
    store_lock(router->store, op->key.slot);
    enum bounce bounce = serve_locked(router, op);
    store_unlock(router->store, op->key.slot);
    return bounce;
}
