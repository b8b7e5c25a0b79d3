// The procedures that take a key of any type whole: RENAME between slots, COPY and RANDOMKEY.
#include "common/ring.h"
#include "common/util.h"
#include "common/wire.h"
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/procedure.h"

enum {
    FIRST_COUNTED_SLOTS = 16,
    MOST_COUNTED_SLOTS = 1024,
};

// Copies the first argument's item to the key of `target`. Returns false if the procedure has been
// stopped or has replied. An absent source gives OP_MISS.
static bool copy_item(struct command *command, struct op *target) {
    struct item item;
    bool found = false;
    bool goes_on = command_load(command, command->args[1], &item, &found);
    target->result.status = OP_MISS;
    if (goes_on && found) {
        goes_on =
            procedure_store(command->procedure, target, &item) && !command_failed(command, target);
    }
    procedure_free_item(command->procedure, &item);
    return goes_on;
}

// The new key is written first, so a write that is refused loses nothing.
static void rename_between_slots(struct command *command) {
    struct op target = {.options = (uint32_t)command->spec->variant};
    struct op source = {0};
    command_aim(command, &target, OP_RESTORE, command->args[2]);
    command_aim(command, &source, OP_DELETE, command->args[1]);
    if (!copy_item(command, &target) ||
        (target.result.status == OP_OK &&
         (!procedure_run(command->procedure, &source, 1) || command_failed(command, &source)))) {
        return;
    }
    if (target.result.status == OP_MISS) {
        command_error(command, "ERR no such key");
    } else if (command->spec->variant) {
        resp_put_integer(command_out(command), target.result.status == OP_OK);
    } else {
        command_ok(command);
    }
}

void resp_rename(struct command *command) {
    if (command->procedure) {
        rename_between_slots(command);
    } else if (ring_slot_of(command->args[1]) != ring_slot_of(command->args[2])) {
        command_as_procedure(command);
    } else if (command_op(command, OP_RENAME, (uint32_t)command->spec->variant)) {
        command->request->ops->value = command->args[2];
    }
}

void resp_copy(struct command *command) {
    struct op target = {.options = OP_IF_ABSENT};
    command_aim(command, &target, OP_RESTORE, command->args[2]);
    for (size_t i = 3; i < command->count; i++) {
        int64_t db = 0;
        if (resp_word_is(command->args[i], "replace")) {
            target.options = 0;
        } else if (!resp_word_is(command->args[i], "db") || ++i == command->count) {
            command_syntax_error(command);
            return;
        } else if (!command_integer(command, i, &db)) {
            return;
        } else if (db < 0 || db >= STORE_DATABASES) {
            command_error(command, "ERR DB index is out of range");
            return;
        } else {
            target.key.db = (uint8_t)db;
        }
    }
    if (target.key.db == command->client->settings.db &&
        bytes_equal(command->args[1], command->args[2])) {
        command_error(command, "ERR source and destination objects are the same");
    } else if (copy_item(command, &target)) {
        resp_put_integer(command_out(command), target.result.status == OP_OK);
    }
}

enum pick {
    PICK_NONE, // look further
    PICK_ENDED,
};

// Replies with a key from one page of a slot, if that has any.
static enum pick pick_in_page(struct command *command, unsigned slot, int64_t position) {
    struct op op = {.number = position, .extra = 1, .value = bytes_of_text("*")};
    command_aim(command, &op, OP_SLOT_SCAN, bytes_of(NULL, 0));
    op.key.slot = (uint16_t)slot;
    bool ended = !procedure_run(command->procedure, &op, 1) || command_failed(command, &op);
    struct wire_reader reader = wire_read(op.result.value);
    struct bytes chosen = {0};
    uint64_t seen = 0;
    for (struct wire_field field; !ended && wire_next(&reader, &field);) {
        chosen = rng_below(command->procedure->random, ++seen) ? chosen : field.bytes;
    }
    if (seen) {
        resp_put_bulk(command_out(command), chosen);
    }
    op_release(&op);
    return ended || seen ? PICK_ENDED : PICK_NONE;
}

// Tries the slots that `counts` has counted, each in proportion to its keys. A count includes keys
// that have expired, so a slot may turn out to have none.
static enum pick pick_among(struct command *command, struct op *counts, size_t slots) {
    struct rng *random = command->procedure->random;
    for (;;) {
        struct op *chosen = NULL;
        uint64_t total = 0;
        for (struct op *op = counts; op < counts + slots; op++) {
            if (command_failed(command, op)) {
                return PICK_ENDED;
            }
            uint64_t keys = (uint64_t)op->result.number;
            total += keys;
            chosen = keys && rng_below(random, total) < keys ? op : chosen;
        }
        if (!chosen) {
            return PICK_NONE;
        }
        int64_t position = (int64_t)(rng_next(random) >> (64 - OP_SCAN_POSITION_BITS));
        if (pick_in_page(command, chosen->key.slot, position) ||
            pick_in_page(command, chosen->key.slot, 0)) {
            return PICK_ENDED;
        }
        chosen->result.number = 0;
    }
}

void resp_randomkey(struct command *command) {
    struct op *counts = must_calloc(MOST_COUNTED_SLOTS, sizeof *counts);
    size_t first = rng_below(command->procedure->random, RING_SLOTS);
    enum pick pick = PICK_NONE;
    for (size_t done = 0; !pick && done < RING_SLOTS;) {
        size_t slots = MIN_OF(FIRST_COUNTED_SLOTS + 3 * done, (size_t)MOST_COUNTED_SLOTS);
        slots = MIN_OF(slots, RING_SLOTS - done);
        for (size_t i = 0; i < slots; i++, done++) {
            counts[i] = (struct op){.key.slot = (uint16_t)((first + done) % RING_SLOTS)};
            command_aim(command, &counts[i], OP_SLOT_COUNT, bytes_of(NULL, 0));
        }
        pick = procedure_run(command->procedure, counts, slots) ? pick_among(command, counts, slots)
                                                                : PICK_ENDED;
    }
    if (!pick) {
        resp_put_null(command_out(command), command->resp3);
    }
    free(counts);
}
