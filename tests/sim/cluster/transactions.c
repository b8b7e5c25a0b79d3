// Makes transactions, runs their procedures, and writes down what they did.
#include "tests/sim/cluster/transactions.h"

#include "common/util.h"
#include "server/cluster/route/group.h"
#include "server/command/collection_op.h"
#include "server/command/resp_put.h"
#include "tests/sim/cluster/answers.h"
#include "tests/sim/cluster/collections.h"
#include "tests/sim/cluster/results.h"
#include "tests/sim/cluster/survey.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    OPENING_BALANCE = 1000,
    COUNTS = 2,
};

// A value of VALUE_BYTES, which starts with its id as any other does.
struct account {
    char id[16];
    int32_t epoch, balance;
};

// What a procedure does, in this order. A part that it leaves out has NO_KEY.
struct program {
    unsigned accounts[2]; // takes 1 from the first, and gives it to the second
    int64_t ids[2];
    int64_t draft_id;         // a value that the first has only part-way
    unsigned counted[COUNTS]; // adds to each
    unsigned peeked;          // only reads it
    bool names_first_count;
    bool gives_up; // as if it were long
};

// Its reply. A count is 0 if its write was refused, and VALUE_ANY if its outcome is unknown.
struct outcome {
    int64_t found[2], counts[COUNTS];
    bool has_moved;
};

static struct world *world_of(const struct request *request) {
    return request->process->world;
}

static unsigned first_account(const struct world *world) {
    return world->keys->first[KEY_ACCOUNT];
}

void action_open_accounts(struct client *client, unsigned key) {
    (void)key;
    struct request *request = client_request(client, "open accounts");
    for (unsigned i = 0; i < REQUEST_OPS; i++) {
        request_add(request, OP_SET, first_account(world_of(request)) + i, 0);
        request_give_value(request, sizeof(struct account));
        struct account *account = (struct account *)request->intents[i].room;
        account->epoch = (int32_t)request->intents[0].value;
        account->balance = OPENING_BALANCE;
    }
}

void action_audit_accounts(struct client *client, unsigned key) {
    (void)key;
    struct request *request = client_request(client, "audit accounts");
    for (unsigned i = 0; i < REQUEST_OPS; i++) {
        request_add(request, OP_GET, first_account(world_of(request)) + i, OP_WANT_VALUE);
    }
}

static bool read_account(const struct op *op, struct account *account) {
    bool is_there = op->result.status == OP_OK && op->result.value.size == sizeof *account;
    *account = (struct account){0};
    if (is_there) {
        memcpy(account, op->result.value.data, sizeof *account);
    }
    return is_there;
}

void transactions_check_sum(const struct request *request) {
    struct account first;
    int64_t sum = 0;
    if (!request->done || request->intents->key != first_account(world_of(request)) ||
        request->ops->kind != OP_GET || request->count != REQUEST_OPS) {
        return;
    }
    bool is_whole = true;
    int32_t epoch = 0;
    for (unsigned i = 0; i < REQUEST_OPS; i++) {
        if (!read_account(&request->ops[i], &first)) {
            is_whole = false;
        } else if (epoch && first.epoch != epoch) {
            world_violation(world_of(request),
                            "torn transaction: accounts of epochs %d and %d through n%u at %" PRId64
                            " ms",
                            epoch, first.epoch, request->process->host, world_of(request)->now_ms);
        } else {
            epoch = first.epoch;
            sum += first.balance;
        }
    }
    if (is_whole && sum != REQUEST_OPS * OPENING_BALANCE) {
        world_violation(world_of(request), "wrong sum: %" PRId64 " through n%u at %" PRId64 " ms",
                        sum, request->process->host, world_of(request)->now_ms);
    }
}

static unsigned maybe(struct world *world, unsigned percent, unsigned key) {
    return world_chance(world, percent) ? key : NO_KEY;
}

static void add_procedure(struct request *request, struct program program) {
    unsigned named[] = {program.accounts[0], program.accounts[1],
                        program.names_first_count ? program.counted[0] : NO_KEY};
    for (size_t i = 0; i < COUNT_OF(named); i++) {
        if (named[i] != NO_KEY) {
            request_add(request, request->count ? OP_CHECK : OP_PROCEDURE, named[i],
                        request->count ? OP_PEEK : 0);
        }
    }
    request->intents->room = memcpy(must_calloc(1, sizeof program), &program, sizeof program);
    request->ops->value = bytes_of(request->intents->room, sizeof program);
}

static void transfer_between(struct client *client, unsigned key, unsigned other) {
    struct world *world = client_world(client);
    world->history->last_value += 3;
    add_procedure(
        client_request(client, "transfer"),
        (struct program){.accounts = {key, other},
                         .ids = {world->history->last_value - 1, world->history->last_value},
                         .draft_id = world->history->last_value - 2,
                         .counted = {maybe(world, 25, keys_pick(world, KEY_TALLY)), NO_KEY},
                         .peeked = maybe(world, 25, keys_pick(world, KEY_ACCOUNT))});
}

void action_transfer(struct client *client, unsigned key) {
    struct world *world = client_world(client);
    unsigned first = first_account(world);
    unsigned step = (unsigned)world_between(world, 1, REQUEST_OPS - 1);
    transfer_between(client, key, first + (key - first + step) % REQUEST_OPS);
}

void action_transfer_in_pair(struct client *client, unsigned key) {
    (void)key;
    unsigned first = first_account(client_world(client));
    transfer_between(client, first, first + 1);
}

void action_count(struct client *client, unsigned key) {
    struct world *world = client_world(client);
    unsigned second =
        maybe(world, 35, keys_pick(world, world_chance(world, 50) ? KEY_TALLY : KEY_LIST));
    add_procedure(client_request(client, "count"),
                  (struct program){.accounts = {NO_KEY, NO_KEY},
                                   .counted = {key, second == key ? NO_KEY : second},
                                   .peeked = maybe(world, 10, keys_pick(world, KEY_ACCOUNT)),
                                   .names_first_count = true,
                                   .gives_up = world_chance(world, 15)});
}

// Two scripts at once, each of which names the key that the other strays to.
void action_count_crosswise(struct client *client, unsigned key) {
    unsigned keys[2] = {key, keys_pick(client_world(client), KEY_TALLY)};
    for (size_t i = 0; keys[0] != keys[1] && i < 2; i++) {
        add_procedure(client_request(client, "count"),
                      (struct program){.accounts = {NO_KEY, NO_KEY},
                                       .counted = {keys[i], keys[1 - i]},
                                       .peeked = NO_KEY,
                                       .names_first_count = true});
    }
}

static struct op op_on(const struct world *world, enum op_kind kind, unsigned key) {
    const struct key *named = &world->keys->all[key];
    return (struct op){.key = {.bytes = bytes_of_text(named->name), .db = named->db},
                       .kind = kind,
                       .options = kind == OP_GET ? OP_WANT_VALUE : 0};
}

static void write_account(const struct world *world, struct procedure *procedure, unsigned key,
                          struct account account, int64_t id) {
    memset(account.id, 0, sizeof account.id);
    (void)snprintf(account.id, sizeof account.id, "%" PRId64, id);
    struct op op = op_on(world, OP_SET, key);
    op.value = bytes_of(&account, sizeof account);
    op.flags = (uint32_t)id;
    procedure_run(procedure, &op, 1);
}

static void transfer(const struct world *world, struct procedure *procedure,
                     const struct program *program, struct outcome *outcome) {
    struct op ops[2] = {op_on(world, OP_GET, program->accounts[0]),
                        op_on(world, OP_GET, program->accounts[1])};
    struct account accounts[2];
    bool is_open = procedure_run(procedure, ops, 2);
    for (size_t i = 0; i < 2; i++) {
        is_open &= read_account(&ops[i], &accounts[i]);
        outcome->found[i] = strtoll(accounts[i].id, NULL, 10);
        op_release(&ops[i]);
    }
    // One write at a time, so that there is a moment between them in which to fail. The history
    // never hears of the draft, so any read that sees it is a breach.
    if (is_open) {
        write_account(world, procedure, program->accounts[0], accounts[0], program->draft_id);
    }
    for (size_t i = 0; is_open && i < 2; i++) {
        accounts[i].balance += i ? 1 : -1;
        write_account(world, procedure, program->accounts[i], accounts[i], program->ids[i]);
    }
    outcome->has_moved = is_open;
}

static int64_t count(const struct world *world, struct procedure *procedure, unsigned key) {
    bool is_list = world->keys->all[key].kind == KEY_LIST;
    struct op op = op_on(world, is_list ? (enum op_kind)OP_RPUSH : OP_INCR, key);
    struct buf arguments = {0};
    resp_put_bulk(&arguments, collections_element(world));
    op.value = is_list ? buf_bytes(&arguments) : op.value;
    op.number = !is_list;
    int64_t result = 0;
    if (procedure_run(procedure, &op, 1) && op.result.status == OP_OK) {
        result = is_list ? collections_read_result(&world->keys->all[key], &op) : op.result.number;
    }
    op_release(&op);
    buf_free(&arguments);
    return op.result.status == OP_OUTCOME_UNKNOWN ? VALUE_ANY : result;
}

void transactions_run_procedure(void *context, struct procedure *procedure, const struct op *op,
                                struct buf *reply) {
    const struct world *world = ((struct thread *)context)->process->world;
    struct program program;
    struct outcome outcome = {0};
    memcpy(&program, op->value.data, sizeof program);
    if (program.accounts[0] != NO_KEY) {
        transfer(world, procedure, &program, &outcome);
    }
    for (size_t i = 0; i < COUNTS; i++) {
        outcome.counts[i] =
            program.counted[i] == NO_KEY ? 0 : count(world, procedure, program.counted[i]);
    }
    if (program.peeked != NO_KEY) {
        struct op peek = op_on(world, OP_GET, program.peeked);
        procedure_run(procedure, &peek, 1);
        op_release(&peek);
    }
    if (program.gives_up && procedure_is_attempt(procedure)) {
        procedure_give_up(procedure);
    }
    buf_append(reply, &outcome, sizeof outcome);
}

bool transactions_may_hold(const struct request *request) {
    const struct key *keys = world_of(request)->keys->all;
    return request->ops->kind == OP_PROCEDURE ||
           (request->count > 1 && keys[request->intents[0].key].slot !=
                                      keys[request->intents[request->count - 1].key].slot) ||
           (request->count > 2 &&
            keys[request->intents[0].key].slot != keys[request->intents[1].key].slot);
}

static bool is_unknown(const struct request *request) {
    enum op_status status = request->ops->result.status;
    return !request->done || status == OP_OUTCOME_UNKNOWN || status == OP_TOOK_TOO_LONG;
}

static struct call *add(const struct request *request, struct call *base, enum call_kind kind,
                        unsigned key, int64_t value) {
    base->began++;
    base->kind = kind;
    base->key = key;
    base->value = value;
    results_trace(request, base);
    return history_add(world_of(request)->history, *base);
}

// Its keys go if its own node is taken for dead, even if it then runs again. So they do if it is
// undone on a holder that came too late to save them, which only one that strays ever is.
void transactions_excuse_losses(const struct request *request, struct call base) {
    struct world *world = world_of(request);
    const struct program *program =
        request->ops->kind == OP_PROCEDURE ? (const struct program *)request->intents->room : NULL;
    bool strays = program && (program->peeked != NO_KEY ||
                              program->counted[program->names_first_count] != NO_KEY);
    bool is_excused =
        !world->history->always_answers || answers_are_excused(request) || strays ||
        history_during(world->history, WINDOW_PARTITION, request->began_ms, world->now_ms);
    if (!group_changes_data(request->ops) ||
        !(is_unknown(request) ||
          (is_excused && request->rounds != survey_rounds(request->process)))) {
        return;
    }
    base.over = is_unknown(request) && request->done ? UINT64_MAX : base.over;
    for (size_t i = 0; i < request->count; i++) {
        add(request, &base, CALL_EVICT, request->intents[i].key, 0);
    }
}

// A try that was undone on its own side of a partition, or cut off there, may stand on another.
static bool may_have_run_apart(const struct request *request) {
    const struct world *world = world_of(request);
    return request->rounds != survey_rounds(request->process) &&
           history_during(world->history, WINDOW_PARTITION, request->began_ms, world->now_ms);
}

static void record_changes(const struct request *request, struct call *base,
                           const struct program *program, const struct outcome *outcome) {
    bool sure = base->sure;
    for (size_t i = 0; outcome->has_moved && i < 2; i++) {
        add(request, base, CALL_WRITE, program->accounts[i], program->ids[i])->expire_ms = 0;
    }
    for (size_t i = 0; i < COUNTS; i++) {
        if (program->counted[i] != NO_KEY && outcome->counts[i]) {
            struct call *call =
                add(request, base, CALL_ADD, program->counted[i], outcome->counts[i]);
            call->sure = sure && outcome->counts[i] != VALUE_ANY;
            call->over = sure && !call->sure ? UINT64_MAX : call->over;
        }
    }
}

void transactions_record(const struct request *request, struct call base) {
    const struct program *program = (const struct program *)request->intents->room;
    const struct op_result *result = &request->ops->result;
    struct outcome outcome = {.counts = {VALUE_ANY, VALUE_ANY},
                              .has_moved = program->accounts[0] != NO_KEY};
    if (is_unknown(request) || request->rounds != survey_rounds(request->process)) {
        // As with any write, a read may have seen a first run on an owner that then failed.
        struct call perhaps = base;
        perhaps.over = is_unknown(request) && request->done ? UINT64_MAX : base.over;
        perhaps.fleeting = !is_unknown(request) && !may_have_run_apart(request);
        record_changes(request, &perhaps, program, &outcome);
    }
    if (is_unknown(request) || result->status != OP_OK) {
        return;
    }
    memcpy(&outcome, result->value.data, sizeof outcome);
    base.sure = true;
    for (size_t i = 0; program->accounts[0] != NO_KEY && i < 2; i++) {
        struct call *read = add(request, &base, CALL_READ, program->accounts[i], outcome.found[i]);
        read->firm = true;
        read->consumes = outcome.has_moved;
    }
    record_changes(request, &base, program, &outcome);
}
