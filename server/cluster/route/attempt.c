// The methods of a procedure that runs as an attempt, and the log that undoes it.
#include "server/cluster/route/attempt.h"

#include "server/cluster/route/group.h"
#include "server/cluster/route/holding.h"
#include "server/cluster/route/serve.h"
#include "server/command/procedure.h"

enum {
    ATTEMPT_US = 10 * 1000,
    // A coordinator takes far longer for the same calls, so now and then one may go on for this
    // much more. Together they stay well below what makes a node slow.
    OVERTIME_US = 50 * 1000,
    OVERTIME_SHARE = 8,  // of the worker's time
    TURN_US = 20 * 1000, // for all of a turn's attempts, after which the rest wait for the next
    OPS_PER_CLOCK = 8,
    MOST_SAVED_BYTES = 64 * 1024 * 1024,
    KEEP_BYTES = 64 * 1024,
};

// A key as it was before a change. The newest is first.
struct undo {
    struct undo *older;
    struct store_key key; // its bytes are `key_bytes`
    struct item item;
    bool was_present;
    bool is_lost; // there was no memory to save its value
    uint8_t key_bytes[];
};

struct attempt {
    struct procedure procedure;
    struct run *run;
    bool may_write;
    enum bounce bounce; // why it was stopped,
    int64_t number;     // and what goes with that
    int64_t started_us, limit_us;
    unsigned op_count;
    unsigned depth; // of procedures within procedures
    struct undo *undo;
    size_t saved_bytes;
};

static struct attempt *attempt_of(struct procedure *procedure) {
    return CONTAINER_OF(procedure, struct attempt, procedure);
}

static void stop(struct attempt *attempt, enum bounce bounce, int64_t number) {
    if (!attempt->procedure.is_stopped) {
        attempt->procedure.is_stopped = true;
        attempt->bounce = bounce;
        attempt->number = number;
    }
}

bool attempt_is_stopped(const struct attempt *attempt) {
    return attempt->procedure.is_stopped;
}

static void give_up(struct procedure *procedure) {
    stop(attempt_of(procedure), BOUNCE_COORDINATE, 0);
}

static void fail(struct procedure *procedure, enum op_status status) {
    (void)status;
    give_up(procedure);
}

static void keep_going(struct procedure *procedure) {
    struct attempt *attempt = attempt_of(procedure);
    if (router_clock_us(attempt->run->router) - attempt->started_us > attempt->limit_us) {
        give_up(procedure);
    }
}

static void ask_members(struct procedure *procedure, struct bytes question,
                        procedure_listener *listen, void *context) {
    (void)question, (void)listen, (void)context;
    give_up(procedure);
}

static void save(struct exec *exec, const struct store_key *key) {
    struct attempt *attempt = run_of(exec)->attempt;
    if (attempt->undo && store_keys_equal(&attempt->undo->key, key)) {
        return;
    }
    struct undo *undo = must_calloc(1, sizeof *undo + key->bytes.size);
    undo->older = attempt->undo;
    undo->key = *key;
    undo->key.bytes.data = undo->key_bytes;
    if (key->bytes.size) {
        memcpy(undo->key_bytes, key->bytes.data, key->bytes.size);
    }
    attempt->undo = undo;
    struct item item;
    undo->was_present = store_peek(exec->store, key, exec->now_ms, &item);
    undo->is_lost = undo->was_present && !item_copy(&item, &undo->item);
    undo->item.version = undo->was_present ? item.version : 0;
    attempt->saved_bytes += undo->item.value.size;
}

// Whether the operation is one for this slot, on keys that nobody holds. If not, stops the attempt.
static bool admit(struct attempt *attempt, struct op *op) {
    struct run *run = attempt->run;
    if (!op_has_key(op) || router_slot_of(run->router, op) != run->change.number ||
        attempt->saved_bytes > MOST_SAVED_BYTES) {
        give_up(&attempt->procedure);
        return false;
    }
    op->key.slot = (uint16_t)run->change.number;
    op->key.hash = store_hash(run->exec.store, op->key.bytes);
    int64_t pause_ms = 0;
    if (holding_applies(run->router->slots, op) && holding_check(run, op, &pause_ms) != OP_OK) {
        stop(attempt, BOUNCE_HELD, pause_ms);
    } else if (++attempt->op_count % OPS_PER_CLOCK == 0 || op_row(op)->is_procedure) {
        keep_going(&attempt->procedure);
    }
    return !attempt->procedure.is_stopped;
}

static void run_within(struct procedure *procedure, struct op *ops, size_t count) {
    struct attempt *attempt = attempt_of(procedure);
    struct exec *exec = &attempt->run->exec;
    size_t room_bytes = exec->room_bytes;
    exec->room_bytes = OP_MAX_REPLY_BYTES + exec->max_value_bytes;
    // A command names all its keys before it starts, so none of its changes is made in vain.
    for (size_t i = 0; i < count && admit(attempt, &ops[i]); i++) {
    }
    int64_t skipping = 0;
    for (size_t i = 0; i < count && !procedure->is_stopped; i++) {
        if (!attempt->may_write && op_row(&ops[i])->writes) {
            ops[i].result = (struct op_result){.status = OP_INVALID};
        } else {
            skipping = group_run_one(exec, &ops[i], skipping);
        }
        if (ops[i].result.value.size > KEEP_BYTES) {
            keep_going(procedure);
        }
    }
    exec->room_bytes = room_bytes;
}

static const struct procedure_methods METHODS = {run_within, keep_going, ask_members, fail};

void attempt_run_procedure(struct exec *exec, struct op *op) {
    struct run *run = run_of(exec);
    struct attempt *attempt = run->attempt;
    // The outermost one's buffer is kept from one to the next.
    struct buf nested = {0};
    struct buf *reply = attempt->depth++ ? &nested : &run->router->reply;
    router_run_procedure(run->router, &attempt->procedure, op, reply);
    attempt->depth--;
    if (reply->failed) {
        op->result.status = OP_NO_MEMORY;
    } else if (reply->size > exec->room_bytes && attempt->depth) {
        op->result.status = OP_REPLY_TOO_LARGE;
    } else if (reply->size > exec->room_bytes && run->head->group_rest && op != run->head) {
        give_up(&attempt->procedure);
    } else if (reply->size > exec->room_bytes) {
        // The next run may give a little more.
        stop(attempt, BOUNCE_NEEDS_ROOM, (int64_t)(reply->size + reply->size / 8));
    } else if (!attempt->procedure.is_stopped) {
        serve_keep_value(run->router, op, buf_bytes(reply));
    }
    buf_reset(reply, attempt->depth ? 0 : KEEP_BYTES);
    buf_free(&nested);
}

static void end_undo(struct attempt *attempt) {
    const struct exec *exec = &attempt->run->exec;
    for (struct undo *undo = attempt->undo, *older; undo; undo = older) {
        if (!attempt->procedure.is_stopped) {
            // It stands.
        } else if (undo->is_lost) {
            store_lose(exec->store, &undo->key, &undo->item);
        } else if (undo->was_present) {
            store_put(exec->store, &undo->key, &undo->item, exec->now_ms);
        } else {
            store_delete(exec->store, &undo->key, exec->now_ms);
        }
        older = undo->older;
        store_free_item(exec->store, &undo->item);
        free(undo);
    }
}

enum bounce attempt_run(struct run *run, struct op *op) {
    struct router *router = run->router;
    if (router->attempts_us > TURN_US) {
        return BOUNCE_BUSY;
    }
    struct attempt attempt = {.procedure = {.methods = &METHODS,
                                            .store = router->store,
                                            .exec = &run->exec,
                                            .random = run->exec.random,
                                            .now_ms = run->exec.now_ms},
                              .run = run,
                              .may_write = group_writes(op),
                              .started_us = router_clock_us(router)};
    attempt.limit_us = ATTEMPT_US + (attempt.started_us >= router->overtime_after_us) * OVERTIME_US;
    struct change_mark mark = change_mark(&run->change);
    run->attempt = &attempt;
    run->exec.will_change = save;
    run->change.folds = true;
    enum bounce bounce = run_ops(run, op);
    end_undo(&attempt);
    if (attempt.procedure.is_stopped) {
        change_take_back(&run->change, mark);
        group_set_status(op, OP_NEEDS_COORDINATOR);
        op->result.number = attempt.number;
        bounce = attempt.bounce;
    }
    run->attempt = NULL;
    int64_t took_us = router_clock_us(router) - attempt.started_us;
    router->attempts_us += took_us;
    if (took_us > ATTEMPT_US && attempt.limit_us > ATTEMPT_US) {
        router->overtime_after_us = attempt.started_us + OVERTIME_SHARE * took_us;
    }
    return bounce;
}
