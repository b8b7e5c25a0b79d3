// DBSIZE, FLUSHDB, FLUSHALL, KEYS and SCAN: one operation a slot, each routed like any other.
//
// A SCAN cursor is a slot and a position within it. It has 52 bits, so that it survives clients
// that keep it in a double.
#include "server/protocol/resp/sweep.h"

#include "common/ring.h"
#include "common/util.h"
#include "common/wire.h"
#include "server/command/glob.h"
#include "server/protocol/resp/handlers.h"

enum {
    BATCH_SLOTS = 1024,
    // Listing starts with one slot and speeds up, since it cannot tell how full the slots are.
    LISTING_GROWTH = 4,
    LISTING_SLOTS = 256,
    LISTING_BATCH_BYTES = 1024 * 1024, // no growth after a batch that gave this much
    SCAN_REPLY_BYTES = 1024 * 1024,    // a page ends here, whatever its COUNT
    DEFAULT_SCAN_COUNT = 10,
};

static void start(struct call *call, struct slot_sweep sweep) {
    if (sweep.pattern.size > GLOB_MAX_PATTERN_BYTES) {
        call_error(call, "ERR a pattern may have at most %d bytes", GLOB_MAX_PATTERN_BYTES);
    } else if (call_barrier(call)) {
        sweep.db = call->client->settings.db;
        call->client->sweep = sweep;
    }
}

void resp_dbsize(struct call *call) {
    start(call, (struct slot_sweep){.kind = SWEEP_COUNT});
}

void resp_flush(struct call *call) {
    if (call->count > 2 || (call->count == 2 && !resp_word_is(call->args[1], "sync") &&
                            !resp_word_is(call->args[1], "async"))) {
        call_syntax_error(call);
        return;
    }
    unsigned mask = call->command->variant ? STORE_ALL_DATABASES : 1U << call->client->settings.db;
    start(call, (struct slot_sweep){.kind = SWEEP_FLUSH, .db_mask = mask});
}

void resp_keys(struct call *call) {
    start(call, (struct slot_sweep){
                    .kind = SWEEP_KEYS, .pattern = call->args[1], .keys_to_look_at = INT64_MAX});
}

void resp_scan(struct call *call) {
    int64_t cursor = 0;
    if (!number_parse_integer(call->args[1], &cursor) || cursor < 0 ||
        cursor >> OP_SCAN_POSITION_BITS >= RING_SLOTS) {
        call_error(call, "ERR invalid cursor");
        return;
    }
    struct slot_sweep sweep = {.kind = SWEEP_SCAN,
                               .pattern = bytes_of_text("*"),
                               .slot = (unsigned)(cursor >> OP_SCAN_POSITION_BITS),
                               .position = cursor % ((int64_t)1 << OP_SCAN_POSITION_BITS),
                               .keys_to_look_at = DEFAULT_SCAN_COUNT};
    bool strings = true;
    for (size_t i = 2; i < call->count; i += 2) {
        bool known = i + 1 < call->count;
        if (known && resp_word_is(call->args[i], "count")) {
            if (!call_integer(call, i + 1, &sweep.keys_to_look_at)) {
                return;
            }
        } else if (known && resp_word_is(call->args[i], "match")) {
            sweep.pattern = call->args[i + 1];
        } else if (known && resp_word_is(call->args[i], "type")) {
            strings = resp_word_is(call->args[i + 1], "string");
        } else {
            known = false;
        }
        if (!known || sweep.keys_to_look_at < 1) {
            call_syntax_error(call);
            return;
        }
    }
    if (strings) {
        start(call, sweep);
    } else {
        call_constant(call, "*2\r\n$1\r\n0\r\n*0\r\n");
    }
}

static bool lists_keys(const struct slot_sweep *sweep) {
    return sweep->kind == SWEEP_KEYS || sweep->kind == SWEEP_SCAN;
}

static bool is_done(const struct slot_sweep *sweep) {
    bool page_full = sweep->keys_to_look_at <= 0 || sweep->keys.size >= SCAN_REPLY_BYTES;
    return sweep->slot == RING_SLOTS || (sweep->kind == SWEEP_SCAN && page_full);
}

static void take_keys(struct slot_sweep *sweep, const struct op *op) {
    struct wire_reader reader = wire_read(op->result.value);
    for (struct wire_field field; wire_next(&reader, &field);) {
        resp_put_bulk(&sweep->keys, field.bytes);
        sweep->found++;
    }
    sweep->keys_to_look_at -= op->result.bits;
    sweep->position = op->result.number;
}

// Takes the slots in order, as far as the first that has more to give. Returns a failure, or NULL.
static const struct op *take_results(struct slot_sweep *sweep, const struct op *ops) {
    for (const struct op *op = ops; op < ops + sweep->batch && !is_done(sweep); op++) {
        if (op->result.status != OP_OK) {
            return op;
        }
        if (lists_keys(sweep)) {
            take_keys(sweep, op);
        } else {
            sweep->found += (size_t)op->result.number;
        }
        if (sweep->position) {
            sweep->batch = 0;
        } else {
            sweep->slot++;
        }
    }
    return NULL;
}

static void fill_batch(const struct slot_sweep *sweep, struct op *ops) {
    for (unsigned i = 0; i < sweep->batch; i++) {
        struct op *op = &ops[i];
        op->key.slot = (uint16_t)(sweep->slot + i);
        op->key.db = sweep->db;
        if (lists_keys(sweep)) {
            op->kind = OP_SLOT_SCAN;
            op->value = sweep->pattern;
            op->number = i == 0 ? sweep->position : 0;
            op->extra = sweep->keys_to_look_at;
        } else {
            op->kind = sweep->kind == SWEEP_FLUSH ? OP_SLOT_FLUSH : OP_SLOT_COUNT;
            op->number = sweep->db_mask;
        }
    }
}

static unsigned next_batch(const struct slot_sweep *sweep, size_t gained_bytes) {
    unsigned slots = BATCH_SLOTS;
    if (lists_keys(sweep)) {
        slots = gained_bytes < LISTING_BATCH_BYTES ? sweep->batch * LISTING_GROWTH : sweep->batch;
        slots = MIN_OF(MAX_OF(slots, 1), LISTING_SLOTS);
    }
    return MIN_OF(slots, RING_SLOTS - sweep->slot);
}

static void put_reply(struct slot_sweep *sweep, struct buf *out) {
    if (sweep->kind == SWEEP_COUNT) {
        resp_put_integer(out, (int64_t)sweep->found);
        return;
    }
    if (sweep->kind == SWEEP_FLUSH) {
        resp_put_status(out, "OK");
        return;
    }
    if (sweep->kind == SWEEP_SCAN) {
        resp_put_array(out, 2);
        resp_put_decimal(out, (int64_t)(sweep->slot % RING_SLOTS) << OP_SCAN_POSITION_BITS |
                                  sweep->position);
    }
    resp_put_array(out, sweep->found);
    resp_put_items(out, &sweep->keys);
}

static bool flushed_any(const struct slot_sweep *sweep, const struct op *ops) {
    bool any = sweep->slot > 0;
    for (unsigned i = 0; i < sweep->batch; i++) {
        any |= ops[i].result.status == OP_OK;
    }
    return any && sweep->kind == SWEEP_FLUSH;
}

enum reply_status sweep_resume(struct session *session, struct request *request,
                               struct output *output) {
    struct slot_sweep *sweep = &((struct client *)session->state)->sweep;
    size_t size_before = sweep->keys.size;
    const struct op *failed = take_results(sweep, request->ops);
    if (failed) {
        resp_put_failure(&output->buf, failed, flushed_any(sweep, request->ops));
    } else if (sweep->keys.failed ||
               sweep->keys.size > session->host->options->client_buffer_bytes / 4) {
        // A quarter, because the buffer has room to grow, and is then copied to the output.
        resp_put_error(&output->buf, "ERR too many keys match to fit in one reply; use SCAN");
    } else if (is_done(sweep)) {
        put_reply(sweep, &output->buf);
    } else {
        sweep->batch = next_batch(sweep, sweep->keys.size - size_before);
        if (request_renew(session, request, sweep->batch)) {
            fill_batch(sweep, request->ops);
            client_count_held(session);
            return REPLY_AGAIN;
        }
        output->buf.failed = true;
    }
    buf_free(&sweep->keys);
    *sweep = (struct slot_sweep){0};
    client_count_held(session);
    return REPLY_DONE;
}
