// How a procedure reads and writes whole items. An attempt shares them with the store. A
// coordinator moves a large collection a piece at a time, so that no node or link is long busy with
// it.
#include "server/collection/collection.h"
#include "server/command/collection_op.h"
#include "server/command/procedure.h"
#include "server/command/resp_put.h"
#include "server/command/whole_item.h"

enum {
    PIECE_ELEMENTS = 1000,
    MOST_LOADED_BYTES = 512 * 1024 * 1024,
    // A larger one would reach the copies in one frame.
    MOST_SHARED_BYTES = 4 * WHOLE_ITEM_PIECE_BYTES,
};

void procedure_free_item(struct procedure *procedure, struct item *item) {
    store_free_item(procedure->store, item);
}

static bool run_with_item(struct procedure *procedure, struct op *op, struct item *item) {
    procedure->exec->passed_item = item;
    procedure_run(procedure, op, 1);
    procedure->exec->passed_item = NULL;
    return !procedure->is_stopped;
}

// For a piece after the first. The key is held, so it can only have been evicted or lost since, and
// then the procedure starts again.
static bool run_again(struct procedure *procedure, struct op *op) {
    uint64_t version = op->result.version;
    if (procedure_run(procedure, op, 1) &&
        (op->result.status != OP_OK || op->result.version != version)) {
        procedure_fail(procedure, OP_HOLD_LOST);
    }
    return !procedure->is_stopped;
}

static enum op_status load_object(struct procedure *procedure, struct op *op, struct item *item) {
    item->object = object_new((enum item_type)item->type);
    while (object_read_image(item->object, op->result.value)) {
        op->number = op->result.number;
        if (object_bytes(item->object) > MOST_LOADED_BYTES) {
            return OP_COLLECTION_TOO_LARGE;
        }
        if (!op->number || !run_again(procedure, op)) {
            return object_is_whole(item->object) ? OP_OK : OP_INVALID;
        }
    }
    return OP_INVALID;
}

static enum op_status load_dumped(struct procedure *procedure, struct op *op, struct item *item) {
    struct item dumped = {.version = op->result.version,
                          .expire_ms = op->result.expire_ms,
                          .flags = op->result.flags,
                          .type = (uint8_t)op_found_type(op)};
    if (op->result.bits & OP_IS_IMAGE && dumped.type && dumped.type < TYPE_COUNT) {
        *item = dumped;
        return load_object(procedure, op, item);
    }
    dumped.value = op->result.value;
    return whole_item_read(&dumped, op->result.bits & OP_IS_IMAGE, item);
}

bool procedure_load(struct procedure *procedure, struct op *op, struct item *item) {
    *item = (struct item){0};
    op->kind = OP_DUMP;
    op->extra = WHOLE_ITEM_PIECE_BYTES;
    if (procedure_is_attempt(procedure)) {
        run_with_item(procedure, op, item);
    } else if (procedure_run(procedure, op, 1) && op->result.status == OP_OK) {
        op->result.status = load_dumped(procedure, op, item);
    }
    op_release(op);
    if (procedure->is_stopped || op->result.status != OP_OK) {
        procedure_free_item(procedure, item);
    }
    return !procedure->is_stopped;
}

// Returns how many elements the last OP_PICK gave.
static size_t take_picked(struct op *op, struct collection *picked) {
    struct wire_reader reader = wire_read(op->result.value);
    size_t count = 0;
    for (struct element element;
         reader.at != reader.end && element_read(picked->type, &reader, &element); count++) {
        collection_put(picked, &element);
    }
    op_release(op);
    return count;
}

bool procedure_pick_range(struct procedure *procedure, struct op *op, struct collection *picked) {
    op->kind = OP_PICK;
    op->options = OP_PICK_RANGE;
    bool goes_on = procedure_run(procedure, op, 1) && op->result.status == OP_OK;
    while (goes_on) {
        op->number += (int64_t)take_picked(op, picked);
        goes_on = op->number < op->result.number && !picked->failed && run_again(procedure, op);
    }
    op_release(op);
    return !procedure->is_stopped;
}

bool procedure_pick_names(struct procedure *procedure, struct op *op,
                          const struct collection *names, struct collection *picked) {
    struct buf asked = {0};
    struct walk walk;
    collection_walk(names, &walk, 0, collection_count(names), false);
    op->options = OP_PICK_NAMES;
    for (struct element element; !procedure->is_stopped && walk_next(&walk, &element);) {
        resp_put_bulk(&asked, element.name);
        if (walk.left % PIECE_ELEMENTS == 0 || asked.size >= WHOLE_ITEM_PIECE_BYTES) {
            op->value = buf_bytes(&asked);
            if (asked.failed) {
                procedure_fail(procedure, OP_NO_MEMORY);
            } else if (run_again(procedure, op)) {
                take_picked(op, picked);
            }
            asked.size = 0;
        }
    }
    op_release(op);
    buf_free(&asked);
    return !procedure->is_stopped;
}

static void restore(struct procedure *procedure, struct op *op, struct bytes packed,
                    const struct object *object) {
    struct buf image = {0};
    op->result.status = object ? whole_item_write_image(object, &image) : OP_OK;
    if (op->result.status == OP_OK) {
        op->value = object ? buf_bytes(&image) : packed;
        op->options |= object ? OP_FROM_IMAGE : 0;
        procedure_run(procedure, op, 1);
    }
    buf_free(&image);
}

static void restore_first(struct procedure *procedure, struct op *op, struct walk *walk) {
    struct collection first;
    struct element element;
    collection_open(&first, walk->type, bytes_of(NULL, 0), NULL);
    walk_next(walk, &element);
    if (walk->type == TYPE_LIST) {
        collection_insert(&first, 0, element.name);
    } else {
        collection_put(&first, &element);
    }
    if (first.failed) {
        op->result.status = OP_NO_MEMORY;
    } else {
        restore(procedure, op, first.object ? bytes_of(NULL, 0) : collection_packed(&first),
                first.object);
    }
    collection_close(&first);
}

static void put_arguments(struct walk *walk, struct buf *arguments) {
    struct element element;
    for (size_t count = 0; count < PIECE_ELEMENTS && arguments->size < WHOLE_ITEM_PIECE_BYTES &&
                           walk_next(walk, &element);
         count++) {
        if (walk->type == TYPE_ZSET) {
            resp_put_double(arguments, false, element.score);
        }
        resp_put_bulk(arguments, element.name);
        if (walk->type == TYPE_HASH) {
            resp_put_bulk(arguments, element.value);
        }
    }
}

// Nobody sees it half made, since the key is held. A piece that fails cannot be told to the client
// as one failed command, so it undoes the whole procedure.
static void add_the_rest(struct procedure *procedure, struct store_key key, struct walk *walk,
                         size_t count) {
    static const enum collection_kind ADDS[] = {
        [TYPE_HASH] = OP_HSET, [TYPE_SET] = OP_SADD, [TYPE_ZSET] = OP_ZADD, [TYPE_LIST] = OP_RPUSH};
    struct buf arguments = {0};
    struct op op = {.key = key, .kind = (enum op_kind)ADDS[walk->type]};
    while (walk->left && !procedure->is_stopped) {
        arguments.size = 0;
        put_arguments(walk, &arguments);
        op.value = buf_bytes(&arguments);
        if (arguments.failed || (procedure_run(procedure, &op, 1) && op.result.status != OP_OK)) {
            procedure_fail(procedure, arguments.failed ? OP_NO_MEMORY : op.result.status);
        }
    }
    op_release(&op);
    buf_free(&arguments);
    op = (struct op){.key = key, .kind = OP_PICK};
    if (procedure_run(procedure, &op, 1) &&
        (op.result.status != OP_OK || op.result.number != (int64_t)count)) {
        procedure_fail(procedure, OP_NO_MEMORY); // it was evicted on the way
    }
    op_release(&op);
}

static void store_in_pieces(struct procedure *procedure, struct op *op, const struct item *item) {
    struct collection whole;
    struct walk walk;
    collection_open(&whole, (enum item_type)item->type, bytes_of(NULL, 0), item->object);
    collection_walk(&whole, &walk, 0, collection_count(&whole), false);
    restore_first(procedure, op, &walk);
    if (!procedure->is_stopped && op->result.status == OP_OK) {
        add_the_rest(procedure, op->key, &walk, collection_count(&whole));
    }
    collection_close(&whole);
}

bool procedure_store(struct procedure *procedure, struct op *op, const struct item *item) {
    op->kind = OP_RESTORE;
    op->number = item->type;
    op->expire_ms = item->expire_ms;
    op->flags = item->flags;
    op->value = item->value;
    bool is_large = item->object && object_image_bytes(item->object) > MOST_SHARED_BYTES;
    if (procedure_is_attempt(procedure) && is_large) {
        procedure_give_up(procedure);
    } else if (procedure_is_attempt(procedure)) {
        run_with_item(procedure, op, &(struct item){.object = item->object});
    } else if (is_large) {
        store_in_pieces(procedure, op, item);
    } else {
        restore(procedure, op, item->value, item->object);
    }
    return !procedure->is_stopped;
}
