// One try at a transaction: it takes the keys, runs the operations and procedures, and lets go.
#include "server/cluster/route/transaction.h"

#include "server/cluster/route/group.h"
#include "server/cluster/route/serve.h"

enum {
    HOLDING_LIMIT_MS = 10 * 1000, // for a procedure that keeps others from its keys
    LIMIT_MS = 60 * 1000,         // for any other
};

// A script that holds keys may wait for others out of order, or write keys that it cannot take
// back, only while it holds this one too. It is "roaming" then. If it cannot have this key at once,
// it is undone, and starts again by waiting for it. So of all that wait out of order, there is only
// one.
static const char ROAMING_KEY[] = "ringcache: a script is using keys that it did not name";

static void run_group(struct transaction *transaction, struct op *ops, size_t count);

static struct transaction *transaction_of(struct procedure *procedure) {
    return CONTAINER_OF(procedure, struct transaction, procedure);
}

// Stops it, unless the status is OP_OK. Returns whether it goes on.
static bool check(struct transaction *transaction, enum op_status status) {
    struct procedure *procedure = &transaction->procedure;
    status = transaction->coordinator->is_cancelled ? OP_UNAVAILABLE : status;
    if (status && !procedure->is_stopped) {
        procedure->is_stopped = true;
        transaction->failure = status;
    }
    procedure->now_ms = transaction->router->turn->now_ms;
    return !procedure->is_stopped;
}

static bool renew(struct transaction *transaction) {
    return check(transaction, OP_OK) && check(transaction, holder_renew(&transaction->holder)) &&
           check(transaction, holder_renew(&transaction->roamer));
}

static bool roam(struct transaction *transaction, uint32_t options) {
    if (transaction->roamer.claims) {
        return true;
    }
    transaction->wants_to_roam = true;
    claims_add(&transaction->roaming, 0, bytes_of_text(ROAMING_KEY));
    return check(transaction, claims_take(&transaction->roamer, &transaction->roaming, options));
}

// Whether it may go on to a key that it did not name. One that holds nothing can be in no cycle,
// and is never started again, so it does not need ROAMING_KEY.
static bool may_roam(struct transaction *transaction) {
    return !holder_has_any(&transaction->holder) || roam(transaction, OP_NO_WAIT);
}

// Returns whether all its keys were still held, and now are not.
static bool release(struct transaction *transaction, struct holder *holder, uint32_t options) {
    struct claims *claims = holder->claims;
    enum op_status status = claims_release(holder, claims, options);
    holder->claims = claims->outer;
    if (claims->taken) {
        struct leftover *leftover = must_calloc(1, sizeof *leftover);
        *leftover = (struct leftover){transaction->leftovers, *holder, *claims, options};
        transaction->leftovers = leftover;
        *claims = (struct claims){0};
    }
    claims_free(claims);
    return status == OP_OK;
}

// A failure that could leave the transaction half done stops it. Those are the cluster's, which are
// numbered from OP_UNAVAILABLE, but for a refused reply. A procedure gets to see a lack of memory,
// like any error of its own commands; the client's group does not.
static bool stops_transaction(enum op_status status, bool is_top) {
    return (status >= OP_UNAVAILABLE && status != OP_REPLY_TOO_LARGE) ||
           (status == OP_NO_MEMORY && is_top);
}

// Sends plain operations on keys that it holds. `is_top` says that they are the client's own, and
// not a procedure's.
static void send_held(struct transaction *transaction, struct op *ops, size_t count, bool is_top) {
    if (!check(transaction, postponed_add(&transaction->messages, ops, count))) {
        return;
    }
    uint32_t group_rest = ops->group_rest;
    ops->group_rest = 0;
    for (size_t i = 0; i < count; i++) {
        ops[i].hold = transaction->holder.id;
        transaction->writes += op_row(&ops[i])->writes;
    }
    postponed_submit(transaction->coordinator, ops, count, is_top);
    ops->group_rest = group_rest;
    for (size_t i = 0; i < count; i++) {
        enum op_status status = ops[i].result.status;
        check(transaction, stops_transaction(status, is_top) ? status : OP_OK);
        ops[i].hold = 0;
    }
}

// Sends plain operations, each atomic by itself, of which none is on a key that it holds.
static void send_unheld(struct transaction *transaction, struct op *ops, size_t count) {
    struct holder *holder = &transaction->holder;
    bool writes = false;
    for (size_t i = 0; i < count; i++) {
        writes |= op_row(&ops[i])->writes;
    }
    if (!check(transaction, postponed_add(&transaction->messages, ops, count)) ||
        (writes && !may_roam(transaction))) {
        return;
    }
    // It tries without waiting first, where a second try cannot put two writes out of order.
    if (holder_has_any(holder) && !holder->is_urgent && (count == 1 || !writes)) {
        bool meets_hold = false;
        for (size_t i = 0; i < count; i++) {
            ops[i].options |= OP_NO_WAIT;
        }
        postponed_submit(transaction->coordinator, ops, count, false);
        for (size_t i = 0; i < count; i++) {
            ops[i].options &= ~(uint32_t)OP_NO_WAIT;
            meets_hold |= ops[i].result.status == OP_HELD;
        }
        if (!meets_hold) {
            transaction->is_irrevocable |= writes;
            return;
        }
    }
    if (!holder_has_any(holder) ||
        (may_roam(transaction) && check(transaction, holder_make_urgent(holder)))) {
        transaction->is_irrevocable |= writes;
        postponed_submit(transaction->coordinator, ops, count, false);
    }
}

static bool is_held(const struct transaction *transaction, const struct op *op) {
    return op_has_key(op) && holder_has(&transaction->holder, op->key.db, op->key.bytes);
}

static bool is_plain(const struct op *op) {
    return !op->group_rest && !op_row(op)->is_procedure && !op_row(op)->value_is_key;
}

static void keep_going(struct procedure *procedure) {
    struct transaction *transaction = transaction_of(procedure);
    coordinator_share(transaction->coordinator);
    const struct turn *turn = transaction->router->turn;
    int64_t limit_ms = holder_has_any(&transaction->holder) ? HOLDING_LIMIT_MS : LIMIT_MS;
    limit_ms = MAX_OF(limit_ms, 2 * turn->config->request_timeout_ms);
    if (check(transaction,
              turn->now_ms - transaction->started_ms > limit_ms ? OP_TOOK_TOO_LONG : OP_OK)) {
        renew(transaction);
    }
}

static void run_within(struct procedure *procedure, struct op *ops, size_t count) {
    struct transaction *transaction = transaction_of(procedure);
    for (size_t start = 0, end = 0; start < count && !procedure->is_stopped; start = end) {
        if (!is_plain(&ops[start])) {
            end = start + 1 + ops[start].group_rest;
            run_group(transaction, ops + start, end - start);
        } else {
            bool held = is_held(transaction, &ops[start]);
            while (end < count && is_plain(&ops[end]) && is_held(transaction, &ops[end]) == held) {
                end++;
            }
            if (held) {
                send_held(transaction, ops + start, end - start, false);
            } else {
                send_unheld(transaction, ops + start, end - start);
            }
        }
        keep_going(procedure);
    }
}

static void ask_members(struct procedure *procedure, struct bytes question,
                        procedure_listener *listen, void *context) {
    struct transaction *transaction = transaction_of(procedure);
    const struct view *view = transaction->router->turn->view;
    struct op *ops = must_calloc(view->count, sizeof *ops);
    size_t count = 0;
    for (unsigned member = 0; member < view->count; member++) {
        if (member != view->self) {
            ops[count++] =
                (struct op){.kind = OP_ASK, .value = question, .version = view->members[member].id};
        }
    }
    coordinator_submit(transaction->coordinator, ops, count, false);
    for (size_t i = 0; i < count; i++) {
        if (check(transaction, OP_OK) && ops[i].result.status == OP_OK && listen) {
            listen(context, ops[i].result.value);
        }
        op_release(&ops[i]);
    }
    free(ops);
}

static void fail(struct procedure *procedure, enum op_status status) {
    check(transaction_of(procedure), status);
}

static const struct procedure_methods METHODS = {run_within, keep_going, ask_members, fail};

static void run_procedure(struct transaction *transaction, struct op *op) {
    struct buf reply = {0};
    router_run_procedure(transaction->router, &transaction->procedure, op, &reply);
    if (check(transaction, OP_OK)) {
        op_release(op);
        op->result = (struct op_result){.status = reply.failed ? OP_NO_MEMORY : OP_OK};
        serve_keep_value(transaction->router, op,
                         reply.failed ? bytes_of(NULL, 0) : buf_bytes(&reply));
    }
    buf_free(&reply);
}

static bool is_condition(const struct op *op) {
    return op->kind == OP_CHECK && op->number > 0;
}

// Runs a group whose keys it holds. What does not depend on a condition or a procedure before it
// goes out at once.
static void run_held(struct transaction *transaction, struct op *ops, size_t count, bool is_top) {
    int64_t skipping = 0;
    for (size_t start = 0, end = 0; start < count && renew(transaction); start = end) {
        const struct op *first = &ops[end++];
        bool only_names = first->kind == OP_CHECK && !(first->options & ~(uint32_t)OP_PEEK);
        if (skipping > 0 || only_names) {
            ops[start].result.status = skipping-- > 0 ? OP_SKIPPED : OP_OK;
        } else if (op_row(first)->is_procedure) {
            run_procedure(transaction, &ops[start]);
        } else {
            while (end < count && !op_row(&ops[end])->is_procedure &&
                   is_condition(&ops[end]) == is_condition(first)) {
                end++;
            }
            send_held(transaction, ops + start, end - start, is_top);
            skipping = 0;
            for (size_t i = start; i < end && is_condition(first); i++) {
                skipping = skipping > 0                    ? skipping - 1
                           : ops[i].result.status != OP_OK ? ops[i].number
                                                           : 0;
            }
        }
    }
}

// Takes the keys of a group that the transaction does not hold yet, for as long as the group runs.
static void run_group(struct transaction *transaction, struct op *ops, size_t count) {
    struct holder *holder = &transaction->holder;
    bool is_top = !holder->claims;
    struct claims claims = {0};
    for (const struct op *op = ops; op < ops + count; op++) {
        if (op_has_key(op) && !is_held(transaction, op)) {
            claims_add(&claims, op->key.db, op->key.bytes);
        }
        if (op_row(op)->value_is_key && !holder_has(holder, op->key.db, op->value)) {
            claims_add(&claims, op->key.db, op->value);
        }
    }
    bool takes_any = claims.ops.size > 0;
    if (takes_any && !may_roam(transaction)) {
        claims_free(&claims);
        return;
    }
    size_t writes_before = transaction->writes;
    if (check(transaction, claims_take(holder, &claims, 0))) {
        transaction->started_ms = is_top ? transaction->procedure.now_ms : transaction->started_ms;
        run_held(transaction, ops, count, is_top);
    }
    bool commits = check(transaction, OP_OK);
    bool wrote = takes_any && transaction->writes > writes_before;
    bool is_clean = release(transaction, holder, commits ? 0 : OP_RELEASE_UNDO);
    transaction->is_irrevocable |= wrote && commits;
    if (wrote && !is_clean) {
        transaction->is_in_doubt = true;
        check(transaction, OP_OUTCOME_UNKNOWN);
    }
}

// The index after the operations from `start` on that have keys in one slot. One with no key is a
// part by itself.
static size_t end_of_part(const struct router *router, const struct op *ops, size_t start,
                          size_t count) {
    size_t end = start + 1;
    while (end < count && op_has_key(&ops[start]) && op_has_key(&ops[end]) &&
           router_slot_of(router, &ops[end]) == router_slot_of(router, &ops[start])) {
        end++;
    }
    return end;
}

// Release 0.1 has no holds. It ran such a group as a batch in which only a slot is atomic, and so
// that goes on until it has left. It refused what needs more.
static void run_as_batch(struct transaction *transaction, struct op *ops, size_t count) {
    const struct router *router = transaction->router;
    for (size_t start = 0, end = 0; start < count; start = end) {
        end = end_of_part(router, ops, start, count);
        for (size_t i = start; i < end; i++) {
            if ((op_is_new(&ops[i]) && op_row(&ops[i])->target != OP_ON_CLIENTS_NODE) ||
                (is_condition(&ops[i]) && (uint64_t)ops[i].number >= end - i)) {
                check(transaction, OP_UPGRADING);
            }
        }
    }
    uint32_t group_rest = ops->group_rest;
    for (size_t start = 0, end = 0; start < count && check(transaction, OP_OK); start = end) {
        while (end < count && op_has_key(&ops[end])) {
            size_t first = end;
            end = end_of_part(router, ops, first, count);
            ops[first].group_rest = (uint32_t)(end - first - 1);
        }
        coordinator_submit(transaction->coordinator, ops + start, end - start, true);
        transaction->is_irrevocable |= end > start;
        if (end < count && check(transaction, OP_OK)) {
            run_procedure(transaction, &ops[end++]);
        }
    }
    for (size_t i = 0; i < count; i++) {
        ops[i].group_rest = i ? 0 : group_rest;
    }
}

void transaction_try(struct transaction *transaction, struct op *op) {
    struct turn *turn = transaction->router->turn;
    *transaction = (struct transaction){
        .procedure = {.methods = &METHODS,
                      .store = transaction->router->store,
                      .random = &turn->rng,
                      .now_ms = turn->now_ms},
        .coordinator = transaction->coordinator,
        .router = transaction->router,
        .leftovers = transaction->leftovers,
        .wants_to_roam = transaction->wants_to_roam,
        .holder = {transaction->coordinator, rng_next(&turn->rng) | 1, .renewed_ms = turn->now_ms},
        .started_ms = turn->now_ms};
    transaction->roamer = transaction->holder;
    transaction->coordinator->kept_bytes = 0;
    group_set_status(op, OP_OK);
    if (transaction->router->slots->is_upgrading) {
        run_as_batch(transaction, op, op->group_rest + 1);
    } else if (!transaction->wants_to_roam || roam(transaction, 0)) {
        run_group(transaction, op, op->group_rest + 1);
    }
    if (transaction->roamer.claims) {
        release(transaction, &transaction->roamer, 0);
    }
    if (check(transaction, OP_OK) &&
        !postponed_publish(&transaction->messages, transaction->coordinator)) {
        transaction->is_irrevocable = true;
        check(transaction, OP_OUTCOME_UNKNOWN);
    }
    postponed_free(&transaction->messages);
}
