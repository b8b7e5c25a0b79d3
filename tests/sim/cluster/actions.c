// The table of actions, which between them use every kind of operation on keys and slots.
#include "tests/sim/cluster/actions.h"

#include "common/util.h"
#include "server/command/mc_op.h"
#include "tests/sim/cluster/collections.h"
#include "tests/sim/cluster/transactions.h"

static struct world *world_of(const struct request *request) {
    return request->process->world;
}

static bool chance(const struct request *request, unsigned percent) {
    return world_chance(world_of(request), percent);
}

// Some lifetimes end during the run, and others outlast it.
static void maybe_expire(struct request *request, unsigned percent) {
    if (chance(request, percent)) {
        int64_t most_ms = chance(request, 50) ? 4000 : 600000;
        request_give_expiry(request, world_between(world_of(request), 100, most_ms));
    }
}

static void add_store(struct request *request, enum op_kind kind, unsigned key, uint32_t options) {
    const struct key *stored = &world_of(request)->keys->all[key];
    request_add(request, kind, key, options);
    request_give_value(request, key_value_bytes(world_of(request), stored));
}

static void add_set(struct request *request, unsigned key, uint32_t options) {
    add_store(request, OP_SET, key, options);
    maybe_expire(request, 20);
}

// Keys of a kind with neighbours start at an even number.
static unsigned neighbour(unsigned key) {
    return key ^ 1;
}

void action_get(struct client *client, unsigned key) {
    request_add(client_request(client, "get"), OP_GET, key, OP_WANT_VALUE);
}

static void get_range(struct client *client, unsigned key) {
    request_add(client_request(client, "getrange"), OP_GET_RANGE, key, 0)->extra = VALUE_BYTES - 1;
}

void action_store(struct client *client, unsigned key) {
    add_store(client_request(client, "set"), OP_SET, key, 0);
}

// Its expiry is past the end of the run, and only lets --eviction expiring evict it.
static void store_expiring(struct client *client, unsigned key) {
    struct request *request = client_request(client, "set expiring");
    add_store(request, OP_SET, key, 0);
    request_give_expiry(request, 600000);
}

static void set(struct client *client, unsigned key) {
    add_set(client_request(client, "set"), key, 0);
}

static void set_with_options(struct client *client, unsigned key) {
    static const uint32_t choices[] = {OP_WANT_VALUE, OP_IF_ABSENT, OP_IF_PRESENT, OP_KEEP_EXPIRY,
                                       OP_IF_ABSENT | OP_WANT_VALUE};
    struct request *request = client_request(client, "set with options");
    add_set(request, key, choices[world_between(world_of(request), 0, COUNT_OF(choices) - 1)]);
}

void action_store_if_absent(struct client *client, unsigned key) {
    add_store(client_request(client, "set if absent"), OP_SET, key, OP_IF_ABSENT | OP_WANT_VALUE);
}

static void set_range(struct client *client, unsigned key) {
    struct request *request = client_request(client, "setrange");
    request_add(request, OP_SET_RANGE, key, 0);
    request_give_value(request, VALUE_BYTES);
}

static void compare_and_swap(struct client *client, unsigned key) {
    struct request *request = client_request(client, "cas");
    add_set(request, key, OP_IF_VERSION | OP_WANT_VALUE);
    request_give_token(request);
}

static void watch(struct client *client, unsigned key) {
    struct request *request = client_request(client, "watch");
    request_add(request, OP_CHECK, key, OP_IF_VERSION | OP_WANT_VALUE)->number = 1;
    request_give_token(request);
    add_set(request, chance(request, 50) ? key : neighbour(key), 0);
    if (chance(request, 30)) {
        request_add(request, OP_GET, key, OP_WANT_VALUE);
    }
}

static void mixed_group(struct client *client, unsigned key) {
    struct request *request = client_request(client, "group");
    for (int i = 0; i < REQUEST_OPS; i++) {
        unsigned each = chance(request, 50) ? key : neighbour(key);
        if (chance(request, 50)) {
            add_set(request, each, 0);
        } else {
            request_add(request, chance(request, 80) ? OP_GET : OP_DELETE, each, OP_WANT_VALUE);
        }
    }
}

void action_delete(struct client *client, unsigned key) {
    struct request *request = client_request(client, "delete");
    request_add(request, OP_DELETE, key, chance(request, 50) ? OP_WANT_VALUE : 0);
}

static void expire_now(struct client *client, unsigned key) {
    request_add(client_request(client, "expire"), OP_TOUCH, key, 0)->expire_ms = OP_EXPIRED;
}

// It asks for the value, so that the checker knows which one got the new expiry.
void action_touch(struct client *client, unsigned key) {
    struct request *request = client_request(client, "touch");
    struct op *op = request_add(request, OP_TOUCH, key, OP_WANT_VALUE);
    op->options |= chance(request, 50) ? OP_KEEP_VERSION : 0;
    op->options |= chance(request, 20) ? OP_TOUCH_IF_LASTING << (request->began_ms % 4) : 0;
    maybe_expire(request, 75);
}

// The value is new, and comes from a key of its own. So each value still has only one write.
static void rename_into(struct client *client, unsigned key) {
    struct request *first = client_request(client, "set to rename");
    add_set(first, key, 0);
    request_rename_staged(first, client_request(client, "rename"), key,
                          chance(first, 30) ? OP_IF_ABSENT : 0);
}

static void mc_get_maybe_touch(struct client *client, unsigned key) {
    struct request *request = client_request(client, "mg");
    struct op *op = request_add(request, OP_MC_GET, key, OP_WANT_VALUE);
    op->extra = chance(request, 30) ? 3000 : 0;
    if (chance(request, 25)) {
        op->options |= MC_SET_EXPIRY;
        maybe_expire(request, 75);
    }
}

static void mc_store_if_older(struct client *client, unsigned key) {
    struct request *request = client_request(client, "ms");
    add_store(request, OP_MC_STORE, key, MC_INVALIDATE);
    request_give_token(request);
}

static void mc_mark_stale(struct client *client, unsigned key) {
    struct request *request = client_request(client, "md");
    struct op *op = request_add(request, OP_MC_DELETE, key, 0);
    if (chance(request, 30)) {
        op->options = MC_SET_EXPIRY;
        maybe_expire(request, 75);
    }
}

void action_refill(struct client *client, unsigned key) {
    mc_mark_stale(client, key);
    mc_get_maybe_touch(client, key);
    action_store(client, key);
}

void action_set_twins(struct client *client, unsigned key) {
    struct request *request = client_request(client, "set twins");
    add_store(request, OP_SET, key & ~1U, 0);
    add_store(request, OP_SET, key | 1, 0);
}

static void add_on_twins(struct request *request, enum op_kind kind, unsigned key) {
    request_add(request, kind, key & ~1U, OP_WANT_VALUE);
    request_add(request, kind, key | 1, OP_WANT_VALUE);
}

void action_get_twins(struct client *client, unsigned key) {
    add_on_twins(client_request(client, "get twins"), OP_GET, key);
}

static void delete_twins(struct client *client, unsigned key) {
    add_on_twins(client_request(client, "delete twins"), OP_DELETE, key);
}

void action_increment(struct client *client, unsigned key) {
    request_add(client_request(client, "incr"), OP_INCR, key, 0)->number = 1;
}

static void increment_float(struct client *client, unsigned key) {
    request_add(client_request(client, "incrbyfloat"), OP_INCR_FLOAT, key, 0)->value =
        bytes_of_text("1");
}

static void mc_increment(struct client *client, unsigned key) {
    struct op *op = request_add(client_request(client, "ma"), OP_MC_ARITHMETIC, key, MC_CREATE);
    op->number = op->extra = 1;
}

static void append(struct client *client, unsigned key) {
    struct request *request = client_request(client, "append");
    request_add(request, OP_APPEND, key, 0);
    request_give_value(request, LOG_ENTRY_BYTES);
}

static void prepend(struct client *client, unsigned key) {
    struct request *request = client_request(client, "prepend");
    request_add(request, OP_MC_STORE, key, MC_PREPEND);
    request_give_value(request, LOG_ENTRY_BYTES);
}

static struct op *add_on_slot_of(struct request *request, enum op_kind kind, unsigned key) {
    struct op *op = request_add(request, kind, key, 0);
    op->key.bytes = bytes_of(NULL, 0);
    op->key.slot = world_of(request)->keys->all[key].slot;
    return op;
}

static void count_slot(struct client *client, unsigned key) {
    add_on_slot_of(client_request(client, "count"), OP_SLOT_COUNT, key);
}

static void scan_slot(struct client *client, unsigned key) {
    struct op *op = add_on_slot_of(client_request(client, "scan"), OP_SLOT_SCAN, key);
    op->value = bytes_of_text("*");
    op->extra = UINT16_MAX;
}

// As the protocols do it: one operation for each slot.
static void flush_all(struct client *client, unsigned db, int64_t delay_ms) {
    for (unsigned slot = 0; slot < client_world(client)->shape.slot_count; slot++) {
        struct request *request = client_request(client, delay_ms ? "delayed flush" : "flush");
        struct op *op = request_add(request, OP_SLOT_FLUSH, NO_KEY, 0);
        op->key.slot = (uint16_t)slot;
        op->number = 1 << db;
        if (delay_ms) {
            request_give_expiry(request, delay_ms);
        }
    }
}

void action_flush(struct client *client, unsigned key) {
    flush_all(client, client_world(client)->keys->all[key].db, 0);
}

void actions_flush_after(struct client *client, int64_t delay_ms) {
    flush_all(client, DB_DELAYED, delay_ms);
}

static void flush_later(struct client *client, unsigned key) {
    (void)key;
    actions_flush_after(client, world_between(client_world(client), 200, 6000));
}

static const struct action_row {
    enum key_kind kind;
    unsigned weight;
    action *act;
} ACTIONS[] = {
    {KEY_HOT, 220, action_get},
    {KEY_HOT, 15, get_range},
    {KEY_HOT, 110, set},
    {KEY_HOT, 45, set_with_options},
    {KEY_HOT, 8, set_range},
    {KEY_HOT, 25, compare_and_swap},
    {KEY_HOT, 25, watch},
    {KEY_HOT, 20, mixed_group},
    {KEY_HOT, 25, action_delete},
    {KEY_HOT, 8, expire_now},
    {KEY_HOT, 40, action_touch},
    {KEY_HOT, 15, rename_into},
    {KEY_HOT, 45, mc_get_maybe_touch},
    {KEY_HOT, 8, mc_store_if_older},
    {KEY_HOT, 15, mc_mark_stale},
    {KEY_HOT, 10, scan_slot},
    {KEY_HOT, 1, action_flush},
    {KEY_HOT, 2, flush_later},
    {KEY_TWIN, 25, action_set_twins},
    {KEY_TWIN, 40, action_get_twins},
    {KEY_TWIN, 3, delete_twins},
    {KEY_COUNTER, 45, action_increment},
    {KEY_COUNTER, 8, increment_float},
    {KEY_COUNTER, 12, mc_increment},
    {KEY_COUNTER, 10, action_get},
    {KEY_LOG, 30, append},
    {KEY_LOG, 8, prepend},
    {KEY_LOG, 10, action_get},
    {KEY_COLD, 40, action_get},
    {KEY_COLD, 10, count_slot},
    {KEY_BULK, 15, action_get},
    {KEY_DOOMED, 40, action_get},
    {KEY_DOOMED, 8, action_delete},
    {KEY_OBJECT, 25, action_dump},
    {KEY_OBJECT, 8, action_restore},
    {KEY_OBJECT, 25, action_set_element},
    {KEY_OBJECT, 5, action_move_object},
    {KEY_OBJECT, 5, action_touch_object},
    {KEY_OBJECT, 2, action_delete_object},
    {KEY_LIST, 30, action_push},
    {KEY_LIST, 8, action_length},
    {KEY_LIST, 8, action_count},
    {KEY_ACCOUNT, 12, action_transfer},
    {KEY_ACCOUNT, 12, action_audit_accounts},
    {KEY_ACCOUNT, 3, action_open_accounts},
    {KEY_ACCOUNT, 10, action_get},
    {KEY_TALLY, 12, action_count},
    {KEY_TALLY, 1, action_count_crosswise},
    {KEY_TALLY, 8, action_get},
    {KEY_FILLER, 50, action_store},
    {KEY_FILLER, 50, store_expiring},
};

// Draws a row for keys of one kind or, given KEY_KINDS, of any kind that the run has.
static const struct action_row *draw(struct world *world, enum key_kind kind) {
    int64_t total = 0;
    for (size_t i = 0; i < COUNT_OF(ACTIONS); i++) {
        total += ACTIONS[i].weight;
    }
    for (;;) {
        const struct action_row *row = ACTIONS;
        for (int64_t dice = world_between(world, 0, total - 1); dice >= row->weight; row++) {
            dice -= row->weight;
        }
        if (kind == KEY_KINDS ? keys_count(world->keys, row->kind) > 0 : kind == row->kind) {
            return row;
        }
    }
}

// A burst stays on one key more often than not, to put its order to the test.
void actions_burst(struct client *client) {
    struct world *world = client_world(client);
    unsigned key = 0;
    for (int64_t i = 0, count = world_between(world, 1, 3); i < count; i++) {
        bool stays = i && world_chance(world, 60);
        const struct action_row *row = draw(world, stays ? world->keys->all[key].kind : KEY_KINDS);
        key = stays ? key : keys_pick(world, row->kind);
        row->act(client, key);
    }
}
