// What the result of each kind of operation says about its key.
#include "tests/sim/cluster/results.h"

#include "common/util.h"
#include "common/wire.h"
#include "server/cluster/route/group.h"
#include "server/command/collection_op.h"
#include "server/command/mc_op.h"
#include "server/command/op_table.h"
#include "tests/sim/cluster/collections.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/survey.h"
#include "tests/sim/cluster/transactions.h"

#include <inttypes.h>

// One operation of a request that has run, or may have.
struct step {
    struct world *world;
    struct request *request;
    const struct op *op;
    const struct intent *intent;
    struct call base; // what its calls have in common
    int64_t found;    // the value that it found, as in struct call
};

void results_trace(const struct request *request, const struct call *call) {
    static const char *const names[] = {"read",       "write", "remove",      "retime",
                                        "invalidate", "add",   "flush later", "lose"};
    const struct world *world = request->process->world;
    if (world->trace) {
        world_trace(world, "  n%u %s since %" PRId64 ": %s key %u, %" PRId64 " (slot %u)%s",
                    call->host, request->action, call->began_ms, names[call->kind], call->key,
                    call->value, world->keys->all[call->key].slot, call->sure ? "" : ", perhaps");
    }
}

static struct call *add_on(struct step *step, enum call_kind kind, unsigned key, int64_t value) {
    struct call *call = history_add(step->world->history, step->base);
    call->kind = kind;
    call->key = key;
    call->value = value;
    results_trace(step->request, call);
    return call;
}

// The calls of one request on one key are in order.
static struct call *add(struct step *step, enum call_kind kind, int64_t value) {
    step->base.began++;
    return add_on(step, kind, step->intent->key, value);
}

static struct key *key_of(const struct step *step) {
    return &step->world->keys->all[step->intent->key];
}

// Entries are ids, so one that is there twice is an addition that was applied twice.
static void check_entries(const struct step *step, struct bytes log) {
    bool *seen = must_calloc((size_t)step->world->history->last_value + 1, sizeof *seen);
    for (size_t at = 0; at + LOG_ENTRY_BYTES <= log.size; at += LOG_ENTRY_BYTES) {
        int64_t id = key_read_value(&(struct key){.kind = KEY_COUNTER},
                                    bytes_of(log.data + at, LOG_ENTRY_BYTES));
        if (id < 1 || id > step->world->history->last_value || seen[id]) {
            world_violation(step->world, "write applied twice: key %u has entry %" PRId64,
                            step->intent->key, id);
            break;
        }
        seen[id] = true;
    }
    free(seen);
}

// For an operation whose result describes the item as it found it.
static void describe(struct step *step, struct call *read) {
    const struct op_result *result = &step->op->result;
    read->token = result->version;
    read->expire_ms =
        result->expire_ms ? process_world_ms(step->request->process, result->expire_ms) : 0;
    read->says_fresh = step->op->kind == OP_MC_GET && !(result->bits & MC_IS_STALE);
    if (step->op->kind != OP_MC_GET && world_chance(step->world, 50)) {
        key_of(step)->watched = step->world->history->count;
    }
}

static void note_found(struct step *step) {
    const struct op *op = step->op;
    bool ok = op->result.status == OP_OK;
    step->found = !(op->result.bits & OP_FOUND)     ? 0
                  : key_is_collection(key_of(step)) ? collections_read_result(key_of(step), op)
                  : op_returns_value(op)            ? key_read_value(key_of(step), op->result.value)
                                                    : VALUE_ANY;
    struct call *read = add(step, CALL_READ, step->found);
    if (!op_row(op)->writes || op->kind == OP_MC_GET) {
        describe(step, read);
    }
    if (ok && op->options & OP_IF_VERSION) {
        read->token = op->version;
        read->watched = step->intent->watched;
    }
    read->firm = group_changes_data(step->request->ops);
    read->consumes = ok && step->found > 0 && (op->kind == OP_SET || op->kind == OP_DELETE);
    if (key_of(step)->kind == KEY_LOG && step->found > 0) {
        check_entries(step, op->result.value);
    }
    // Once a write has been told that there is no such key, no older value may come back.
    if (!step->found && !ok && op_changes_data(op) && !key_counts(key_of(step))) {
        add(step, CALL_REMOVE, 0);
    }
}

static void note_write(struct step *step) {
    const struct op *op = step->op;
    bool inherits = op->kind == OP_SET_RANGE || op->kind == OP_MC_STORE ||
                    (int)op->kind == OP_LSET ||
                    (op->kind == OP_SET && op->options & OP_KEEP_EXPIRY);
    struct call *write = add(step, CALL_WRITE, step->intent->value);
    write->expire_ms = inherits ? EXPIRY_ANY : step->intent->expire_ms;
    write->token = write->sure ? op->result.version : 0;
}

static void note_removal(struct step *step) {
    add(step, CALL_REMOVE, 0);
}

// Its reply is an error if there is no such key.
static void note_element(struct step *step) {
    (step->found ? note_write : note_removal)(step);
}

static void note_touch(struct step *step) {
    if (step->op->expire_ms == OP_EXPIRED) {
        note_removal(step);
    } else if (step->op->kind == OP_TOUCH || step->op->options & MC_SET_EXPIRY) {
        struct call *retime = add(step, CALL_RETIME, step->found);
        retime->expire_ms = step->intent->expire_ms;
        retime->token = retime->sure ? step->op->result.version : 0;
    }
}

static void note_invalidation(struct step *step) {
    add(step, CALL_INVALIDATE, VALUE_ANY);
    note_touch(step);
}

static void note_addition(struct step *step) {
    const struct op_result *result = &step->op->result;
    int64_t count = step->op->kind == OP_INCR_FLOAT ? key_read_value(key_of(step), result->value)
                    : key_of(step)->kind == KEY_LIST
                        ? collections_read_result(key_of(step), step->op)
                    : key_of(step)->kind == KEY_LOG ? result->number / LOG_ENTRY_BYTES
                                                    : result->number;
    struct call *call = add(step, CALL_ADD, step->base.sure ? count : VALUE_ANY);
    call->token = call->sure ? result->version : 0;
}

static void note_mc_store(struct step *step) {
    (step->op->options & MC_PREPEND ? note_addition : note_write)(step);
}

static bool is_covered(const struct step *step, unsigned key, unsigned db_mask) {
    const struct key *each = &step->world->keys->all[key];
    return each->slot == step->op->key.slot && db_mask >> each->db & 1;
}

// A count that is short stands for a miss of the key that it was made for.
static void note_count(struct step *step) {
    const struct keys *keys = step->world->keys;
    int64_t expected = 0;
    for (unsigned key = keys->first[KEY_COLD]; key < keys->first[KEY_COLD + 1]; key++) {
        expected += is_covered(step, key, 1 << DB_COUNTED);
    }
    if (step->op->result.number > expected) {
        world_violation(step->world, "impossible read: slot %u counts too many keys",
                        step->op->key.slot);
    } else if (step->op->result.number < expected && !step->world->history->evicts) {
        add(step, CALL_READ, 0);
    }
}

static bool is_listed(const struct step *step, unsigned key) {
    struct wire_reader reader = wire_read(step->op->result.value);
    for (struct wire_field field; wire_next(&reader, &field);) {
        if (keys_find(step->world->keys, field.bytes) == (int)key) {
            return true;
        }
    }
    return false;
}

static void note_scan(struct step *step) {
    for (unsigned key = 0; key < step->world->keys->first[KEY_HOT + 1]; key++) {
        if (is_covered(step, key, 1U << step->op->key.db)) {
            add_on(step, CALL_READ, key, is_listed(step, key) ? VALUE_ANY : 0);
        }
    }
}

static void note_flush(struct step *step) {
    step->base.flushes = true;
    step->base.expire_ms = step->intent->expire_ms;
    for (unsigned key = 0; key < step->world->keys->first[KEY_HOT + 1]; key++) {
        if (is_covered(step, key, (unsigned)step->op->number)) {
            add_on(step, step->intent->expire_ms ? CALL_DELAYED_FLUSH : CALL_REMOVE, key, 0);
        }
    }
}

static const struct {
    bool looks;                      // its result says whether its key was there
    void (*note)(struct step *step); // what it does if it succeeds; may be NULL
} KINDS[OP_KIND_LIMIT] = {
    [OP_GET] = {true, NULL},
    [OP_GET_RANGE] = {true, NULL},
    [OP_CHECK] = {true, NULL},
    [OP_SET] = {true, note_write},
    [OP_DELETE] = {true, note_removal},
    [OP_TOUCH] = {true, note_touch},
    [OP_INCR] = {false, note_addition},
    [OP_INCR_FLOAT] = {false, note_addition},
    [OP_APPEND] = {false, note_addition},
    [OP_SET_RANGE] = {true, note_write},
    [OP_RENAME] = {false, note_write},
    [OP_MC_GET] = {true, note_touch},
    [OP_MC_STORE] = {true, note_mc_store},
    [OP_MC_DELETE] = {true, note_invalidation},
    [OP_MC_ARITHMETIC] = {false, note_addition},
    [OP_DUMP] = {true, NULL},
    [OP_RESTORE] = {true, note_write},
    [OP_LSET] = {true, note_element},
    [OP_LPUSH] = {false, note_addition},
    [OP_RPUSH] = {false, note_addition},
    [OP_LLEN] = {true, NULL},
    [OP_SLOT_COUNT] = {false, note_count},
    [OP_SLOT_SCAN] = {false, note_scan},
    [OP_SLOT_FLUSH] = {false, note_flush},
};

// The write may have had a first run, on an owner that failed before the copies had it. A read can
// see that run, as it can any write that is never acknowledged. This matters if the two runs may
// differ: a condition may have held the first time, or a touch may have met another value.
static bool may_have_run_otherwise(const struct step *step) {
    enum op_status status = step->op->result.status;
    return (status != OP_OK || KINDS[step->op->kind].note == note_touch ||
            KINDS[step->op->kind].note == note_element) &&
           (status <= OP_SKIPPED || status == OP_NO_MEMORY) && op_changes_data(step->op) &&
           step->request->rounds != survey_rounds(step->request->process);
}

static void record_step(struct step *step) {
    const struct op *op = step->op;
    void (*note)(struct step * step) = KINDS[op->kind].note;
    bool unknown = !step->request->done || op->result.status == OP_OUTCOME_UNKNOWN;
    step->found = VALUE_ANY;
    if (op_has_key(op) && step->intent->key == NO_KEY) {
        return;
    }
    step->base.sure = false;
    step->base.over = unknown ? UINT64_MAX : step->base.over;
    if (note && (unknown ? op_changes_data(op) : may_have_run_otherwise(step))) {
        // That owner may also be on the other side of a partition, where the run stands.
        bool split =
            !step->world->quorum && history_during(step->world->history, WINDOW_PARTITION,
                                                   step->base.began_ms, step->base.ended_ms);
        step->base.fleeting = !unknown && !split;
        note(step);
        step->base.fleeting = false;
    }
    step->base.sure = !unknown && op->result.status <= OP_CONFLICT;
    if (step->base.sure && KINDS[op->kind].looks && (op->kind != OP_SET || op->options)) {
        note_found(step);
    }
    if (step->base.sure && note && op->result.status == OP_OK) {
        note(step);
    }
}

// Twins get ids in a row, so any other pair of values is from two transactions.
static void check_twins(const struct step *step, int64_t first) {
    if (first > 0 && step->found > 0 && step->found != first + 1) {
        world_violation(step->world,
                        "torn transaction: keys %u and %u gave %" PRId64 " and %" PRId64
                        " through n%u at %" PRId64 " ms",
                        step->intent->key - 1, step->intent->key, first, step->found,
                        step->base.host, step->world->now_ms);
    }
}

void results_record(struct request *request) {
    struct world *world = request->process->world;
    struct step step = {
        .world = world,
        .request = request,
        .base = {.host = request->process->host,
                 .client = request->client,
                 .began = request->began,
                 .over = request->ran ? request->ran : history_moment(world->history),
                 .began_ms = request->began_ms,
                 .ended_ms = request->done ? world->now_ms : INT64_MAX,
                 .abandoned = !request->done,
                 .expire_ms = EXPIRY_ANY}};
    if (transactions_may_hold(request)) {
        step.base.client = 0; // a connection keeps order only within a slot
        transactions_excuse_losses(request, step.base);
        step.base.began += REQUEST_OPS;
    }
    if (request->ops->kind == OP_PROCEDURE) {
        transactions_record(request, step.base);
        return;
    }
    transactions_check_sum(request);
    for (size_t i = 0; i < request->count; i++) {
        int64_t found_before = step.found;
        step.op = &request->ops[i];
        step.intent = &request->intents[i];
        record_step(&step);
        if (i == 1 && key_of(&step)->kind == KEY_TWIN) {
            check_twins(&step, found_before);
        }
    }
}
