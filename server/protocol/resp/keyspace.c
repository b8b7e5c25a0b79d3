// DBSIZE, FLUSHDB, FLUSHALL, KEYS and SCAN: one operation a slot, each routed like any other.
//
// A SCAN cursor is a slot and a position within it. It has 52 bits, so that it survives clients
// that keep it in a double.
#include "server/protocol/resp/keyspace.h"

#include "common/ring.h"
#include "common/util.h"
#include "common/wire.h"
#include "server/command/glob.h"
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/key_count.h"
#include "server/protocol/resp/procedure.h"
#include "server/protocol/resp/redirect.h"

enum {
    BATCH_SLOTS = 1024,
    // Listing starts with one slot and speeds up, since it cannot tell how full the slots are.
    LISTING_GROWTH = 4,
    LISTING_SLOTS = 256,
    LISTING_BATCH_BYTES = 1024 * 1024, // no growth after a batch that gave this much
    SCAN_REPLY_BYTES = 1024 * 1024,    // a page ends here, whatever its COUNT
    DEFAULT_SCAN_COUNT = 10,
};

static void walk_within_procedure(struct command *command, struct keyspace_walk *walk);

static void start(struct command *command, struct keyspace_walk walk) {
    walk.db = command->client->settings.db;
    if (walk.pattern.size > GLOB_MAX_PATTERN_BYTES) {
        command_error(command, "ERR a pattern may have at most %d bytes", GLOB_MAX_PATTERN_BYTES);
    } else if (command->procedure) {
        walk_within_procedure(command, &walk);
    } else if (command_barrier(command)) {
        command->client->walk = walk;
    }
}

void resp_dbsize(struct command *command) {
    bool may_ask = !command->procedure && !command->session->on_cluster_port;
    start(command, (struct keyspace_walk){.kind = may_ask ? WALK_ASK : WALK_COUNT});
}

void resp_flush(struct command *command) {
    if (command->count > 2 || (command->count == 2 && !resp_word_is(command->args[1], "sync") &&
                               !resp_word_is(command->args[1], "async"))) {
        command_syntax_error(command);
        return;
    }
    unsigned mask =
        command->spec->variant ? STORE_ALL_DATABASES : 1U << command->client->settings.db;
    start(command, (struct keyspace_walk){.kind = WALK_FLUSH, .db_mask = mask});
}

void resp_keys(struct command *command) {
    start(command, (struct keyspace_walk){.kind = WALK_KEYS,
                                          .pattern = command->args[1],
                                          .keys_to_look_at = INT64_MAX});
}

// Above TYPE_COUNT for a name that no key's type has.
static uint32_t type_filter_of(struct bytes name) {
    enum item_type type = TYPE_STRING;
    while (type < TYPE_COUNT && !resp_word_is(name, redis_type_name(type))) {
        type++;
    }
    return type + 1;
}

void resp_scan(struct command *command) {
    int64_t cursor = 0;
    if (!number_parse_integer(command->args[1], &cursor) || cursor < 0 ||
        cursor >> OP_SCAN_POSITION_BITS >= RING_SLOTS) {
        command_error(command, "ERR invalid cursor");
        return;
    }
    struct keyspace_walk walk = {.kind = WALK_SCAN,
                                 .pattern = bytes_of_text("*"),
                                 .slot = (unsigned)(cursor >> OP_SCAN_POSITION_BITS),
                                 .position = cursor % ((int64_t)1 << OP_SCAN_POSITION_BITS),
                                 .keys_to_look_at = DEFAULT_SCAN_COUNT};
    for (size_t i = 2; i < command->count; i += 2) {
        bool known = i + 1 < command->count;
        if (known && resp_word_is(command->args[i], "count")) {
            if (!command_integer(command, i + 1, &walk.keys_to_look_at)) {
                return;
            }
        } else if (known && resp_word_is(command->args[i], "match")) {
            walk.pattern = command->args[i + 1];
        } else if (known && resp_word_is(command->args[i], "type")) {
            walk.type_filter = type_filter_of(command->args[i + 1]);
        } else {
            known = false;
        }
        if (!known || walk.keys_to_look_at < 1) {
            command_syntax_error(command);
            return;
        }
    }
    if (walk.type_filter <= TYPE_COUNT) {
        start(command, walk);
    } else {
        command_constant(command, "*2\r\n$1\r\n0\r\n*0\r\n");
    }
}

static bool lists_keys(const struct keyspace_walk *walk) {
    return walk->kind == WALK_KEYS || walk->kind == WALK_SCAN;
}

static bool is_done(const struct keyspace_walk *walk) {
    bool page_full = walk->keys_to_look_at <= 0 || walk->keys.size >= SCAN_REPLY_BYTES;
    return walk->slot == RING_SLOTS || (walk->kind == WALK_SCAN && page_full);
}

static void take_keys(struct keyspace_walk *walk, const struct op *op) {
    struct wire_reader reader = wire_read(op->result.value);
    // Release 0.1 ignores the filter, and has only strings.
    bool matches = op->result.flags == walk->type_filter || walk->type_filter == TYPE_STRING + 1;
    for (struct wire_field field; matches && wire_next(&reader, &field);) {
        resp_put_bulk(&walk->keys, field.bytes);
        walk->found++;
    }
    walk->position = op->result.number;
    // A page from the middle of a slot is as large as a reply should be.
    bool is_enough = walk->kind == WALK_SCAN && walk->position;
    walk->keys_to_look_at = is_enough ? 0 : walk->keys_to_look_at - op->result.bits;
}

// Takes the slots in order, as far as the first that has more to give. Returns a failure, or NULL.
static const struct op *take_results(struct keyspace_walk *walk, const struct op *ops) {
    for (const struct op *op = ops; op < ops + walk->batch && !is_done(walk); op++) {
        if (op->result.status != OP_OK) {
            return op;
        }
        walk->slot = MAX_OF(walk->slot, op->key.slot); // a node with fewer slots folds them
        if (lists_keys(walk)) {
            take_keys(walk, op);
        } else {
            walk->found += (size_t)op->result.number;
        }
        if (walk->position) {
            walk->batch = 0;
        } else {
            walk->slot++;
        }
    }
    return NULL;
}

// The first that it visits from `slot` on, or RING_SLOTS.
static unsigned next_slot(const struct session *session, const struct keyspace_walk *walk,
                          unsigned slot) {
    return walk->kind == WALK_FLUSH ? slot : redirect_next_listed_slot(session, slot);
}

static void fill_batch(const struct session *session, const struct keyspace_walk *walk,
                       struct op *ops) {
    for (unsigned i = 0; i < walk->batch; i++) {
        struct op *op = &ops[i];
        op->key.slot = (uint16_t)(i ? next_slot(session, walk, op[-1].key.slot + 1U) : walk->slot);
        op->key.db = walk->db;
        if (lists_keys(walk)) {
            op->kind = OP_SLOT_SCAN;
            op->value = walk->pattern;
            op->number = i == 0 ? walk->position : 0;
            op->extra = walk->keys_to_look_at;
            op->flags = walk->type_filter;
        } else {
            op->kind = walk->kind == WALK_FLUSH ? OP_SLOT_FLUSH : OP_SLOT_COUNT;
            op->number = walk->db_mask;
        }
    }
}

static unsigned next_batch(const struct session *session, const struct keyspace_walk *walk,
                           size_t gained_bytes) {
    unsigned slots = BATCH_SLOTS;
    if (lists_keys(walk)) {
        slots = gained_bytes < LISTING_BATCH_BYTES ? walk->batch * LISTING_GROWTH : walk->batch;
        slots = MIN_OF(MAX_OF(slots, 1), LISTING_SLOTS);
    }
    unsigned count = 0;
    for (unsigned slot = walk->slot; count < slots && slot < RING_SLOTS; count++) {
        slot = next_slot(session, walk, slot + 1);
    }
    return count;
}

static void put_reply(struct keyspace_walk *walk, struct buf *out) {
    if (walk->kind == WALK_COUNT) {
        resp_put_integer(out, (int64_t)walk->found);
        return;
    }
    if (walk->kind == WALK_FLUSH) {
        resp_put_status(out, "OK");
        return;
    }
    if (walk->kind == WALK_SCAN) {
        resp_put_array(out, 2);
        resp_put_decimal(out, (int64_t)(walk->slot % RING_SLOTS) << OP_SCAN_POSITION_BITS |
                                  walk->position);
    }
    resp_put_array(out, walk->found);
    resp_put_items(out, &walk->keys);
}

static bool flushed_any(const struct keyspace_walk *walk, const struct op *ops) {
    bool any = walk->slot > 0;
    for (unsigned i = 0; i < walk->batch; i++) {
        any |= ops[i].result.status == OP_OK;
    }
    return any && walk->kind == WALK_FLUSH;
}

// Takes the results of a batch. Returns true if `walk->batch` more are to run, and otherwise writes
// the reply.
static bool step(const struct session *session, struct keyspace_walk *walk, const struct op *ops,
                 struct buf *out) {
    size_t size_before = walk->keys.size;
    const struct op *failed = take_results(walk, ops);
    unsigned next = next_slot(session, walk, walk->slot);
    if (next != walk->slot) {
        walk->slot = next;
        walk->position = 0;
    }
    if (failed) {
        resp_put_failure(out, failed, flushed_any(walk, ops));
    } else if (walk->keys.failed ||
               walk->keys.size > session->server->options->client_buffer_bytes / 4) {
        // A quarter, because the buffer has room to grow, and is then copied to the output.
        resp_put_error(out, "ERR too many keys match to fit in one reply; use SCAN");
    } else if (is_done(walk)) {
        put_reply(walk, out);
    } else {
        walk->batch = next_batch(session, walk, walk->keys.size - size_before);
        return true;
    }
    return false;
}

static void walk_within_procedure(struct command *command, struct keyspace_walk *walk) {
    struct op *ops = must_calloc(BATCH_SLOTS, sizeof *ops);
    bool goes_on = step(command->session, walk, ops, command_out(command));
    while (goes_on) {
        unsigned count = walk->batch;
        fill_batch(command->session, walk, ops);
        goes_on = procedure_run(command->procedure, ops, count) &&
                  step(command->session, walk, ops, command_out(command));
        for (unsigned i = 0; i < count; i++) {
            op_release(&ops[i]);
            ops[i] = (struct op){0};
        }
    }
    buf_free(&walk->keys);
    free(ops);
}

enum reply_status keyspace_resume(struct session *session, struct request *request,
                                  struct output *output) {
    struct keyspace_walk *walk = &((struct client *)session->state)->walk;
    if (walk->kind == WALK_ASK && key_count_ask(session, request, walk->db)) {
        walk->kind = WALK_ASKED;
        return REPLY_AGAIN;
    }
    if (walk->kind == WALK_ASK || walk->kind == WALK_ASKED) {
        bool is_known = key_count_sum(request, &walk->found);
        walk->kind = WALK_COUNT;
        walk->found = is_known ? walk->found : 0;
        walk->slot = is_known ? RING_SLOTS : 0;
    }
    if (step(session, walk, request->ops, &output->buf)) {
        if (request_renew(session, request, walk->batch)) {
            fill_batch(session, walk, request->ops);
            client_count_held(session);
            return REPLY_AGAIN;
        }
        output->buf.failed = true;
    }
    buf_free(&walk->keys);
    *walk = (struct keyspace_walk){0};
    client_count_held(session);
    return REPLY_DONE;
}
