// Runs a command on a collection: splits its arguments, calls its handler, returns the reply and
// stores the changes.
#include "server/command/collection_op.h"

#include "common/util.h"
#include "server/command/access.h"
#include "server/command/collection_call.h"
#include "server/command/op_table.h"

#include <assert.h>

enum {
    FEW_ARGUMENTS = 24, // up to this many need no allocation
    SHORT_REPLY_BYTES = NUMBER_INTEGER_BYTES + 3,
};

static const struct handler {
    const char *name;
    int arity;
    enum item_type type;
    void (*run)(struct call *call);
    unsigned variant;
} HANDLERS[] = {
#define COLLECTION_COMMAND(kind, NAME, name, arity, access, type, run, variant, summary)           \
    [kind] = {name, arity, TYPE_##type, run, variant},
#include "server/command/collection_commands.h"
#undef COLLECTION_COMMAND
};

static bool fail(struct call *call, enum op_status status) {
    call->op->result.status = status;
    return false;
}

bool call_open(struct call *call) {
    const struct item *item = call->item;
    enum item_type type = call->collection.type;
    if (item && item->type != type) {
        return fail(call, OP_WRONG_TYPE);
    }
    return !item || collection_open(&call->collection, type, item->value, item->object) ||
           fail(call, OP_INVALID);
}

void call_fail_arity(struct call *call) {
    resp_put_error(&call->reply, "ERR wrong number of arguments for '%s' command", call->name);
}

struct collection_plan call_plan(const struct call *call, size_t changes, size_t first) {
    struct collection_plan plan = {.changes = changes};
    size_t previous_bytes = 0; // an element takes at most two arguments, which are neighbours
    for (size_t i = first; i < call->args.count; i++) {
        size_t size = call->args.at[i].size;
        plan.bytes += size;
        plan.largest_bytes = MAX_OF(plan.largest_bytes, previous_bytes + size);
        previous_bytes = size;
    }
    return plan;
}

// A large reply keeps its memory, since new pages would cost more than building it did.
static bool adopt_reply(struct call *call) {
    struct blob *blob = blob_adopt(call->reply.data, call->reply.size);
    if (!blob) {
        return fail(call, OP_NO_MEMORY);
    }
    call->op->result.holder = blob;
    call->result = blob->data;
    call->result_bytes = call->reply.size;
    call->reply = (struct buf){0};
    return true;
}

// Takes room in the result for the reply so far, or for a short one that is yet to come.
static bool take_result(struct call *call) {
    size_t size = call->reply.size ? call->reply.size : SHORT_REPLY_BYTES;
    size_t unwritten_bytes = call->listing.most_unwritten_bytes;
    if (call->reply.failed || (!call->reply.size && !buf_reserve(&call->reply, size))) {
        return fail(call, OP_NO_MEMORY);
    }
    if (unwritten_bytes || size > call->exec->room_bytes) {
        // The collection may grow before the next try.
        size += unwritten_bytes + (size + unwritten_bytes) / 8;
        call->op->result.number = (int64_t)MIN_OF(size, OP_MAX_REPLY_BYTES);
        return fail(call, OP_NEEDS_ROOM);
    }
    if (size > BLOB_SHARED_BYTES) {
        return adopt_reply(call);
    }
    call->result = blob_take(call->exec->blobs, size, &call->op->result.holder);
    call->result_bytes = size;
    return call->result || fail(call, OP_NO_MEMORY);
}

bool call_prepare(struct call *call, struct collection_plan plan) {
    if (!listing_check_size(&call->listing) || !take_result(call)) {
        return false;
    }
    if (!call->collection.object) {
        return true;
    }
    bool grows = op_row(call->op)->growth != OP_ADDS_NOTHING;
    return exec_prepare_change(call->exec, call->op, call->item,
                               grows ? collection_growth(&call->collection, &plan) : 0) &&
           (collection_prepare(&call->collection, &plan) || fail(call, OP_NO_MEMORY));
}

static void write_anew(struct call *call, struct bytes packed, struct object *object) {
    struct item item = {.value = packed, .object = object, .type = (uint8_t)call->collection.type};
    if (call->item) {
        item.expire_ms = call->item->expire_ms;
        item.flags = call->item->flags;
    }
    exec_write(call->exec, call->op, &item);
    store_free_object(call->exec->store, object);
}

static void patch(struct call *call) {
    struct item item = *call->item;
    exec_patch(call->exec, call->op, &item, buf_bytes(&call->collection.patch));
}

static void commit(struct call *call) {
    struct collection *collection = &call->collection;
    uint64_t version_before = *call->exec->version;
    switch (collection_settle(collection)) {
    case COLLECTION_EMPTY:
        exec_remove(call->exec, call->op);
        break;
    case COLLECTION_CREATED:
        write_anew(call, bytes_of_text(""), collection_take_object(collection));
        break;
    case COLLECTION_PATCHED:
        patch(call);
        break;
    case COLLECTION_PACKED:
        write_anew(call, collection_packed(collection), NULL);
        // The store's object has changed already. If it may not be replaced, the copies must
        // follow.
        if (collection->patch.size && *call->exec->version == version_before) {
            call->op->result.status = OP_OK;
            patch(call);
        }
        break;
    }
}

static void finish(struct call *call) {
    struct op *op = call->op;
    if (call->collection.failed) {
        collection_undo(&call->collection);
        fail(call, OP_NO_MEMORY);
    }
    if (op->result.status != OP_OK) {
        return;
    }
    if (!call->result) {
        assert(!call->collection.changed);
        listing_check_size(&call->listing);
        if (!take_result(call)) {
            return;
        }
    }
    assert(call->reply.size <= call->result_bytes);
    if (call->reply.size) {
        memcpy(call->result, call->reply.data, call->reply.size);
        call->result_bytes = call->reply.size;
    }
    if (call->collection.changed) {
        commit(call);
    }
    if (op->result.status == OP_OK) {
        op->result.value = bytes_of(call->result, call->result_bytes);
        op->result.status = call->item || op_row(op)->writes ? OP_OK : OP_MISS;
    }
}

// Counts the arguments, and keeps the first `capacity`. Returns SIZE_MAX if they are malformed.
static size_t split(struct bytes input, struct bytes *args, size_t capacity) {
    size_t count = 0;
    for (struct bytes string; arguments_take_bulk(&input, &string); count++) {
        if (count < capacity) {
            args[count] = string;
        }
    }
    return input.size ? SIZE_MAX : count;
}

static void run(struct exec *exec, struct op *op, const struct item *item, const struct bytes *args,
                size_t count) {
    const struct handler *handler = &HANDLERS[op->kind];
    struct call call; // too large to zero whole
    call.exec = exec;
    call.op = op;
    call.name = handler->name;
    call.variant = handler->variant;
    call.args = (struct arguments){args, count, &call.reply};
    call.reply = (struct buf){0};
    call.listing = (struct listing){.out = &call.reply,
                                    .resp3 = op->options & OP_RESP3,
                                    .limit_bytes = MIN_OF(exec->room_bytes, OP_MAX_REPLY_BYTES)};
    call.item = item;
    call.result = NULL;
    collection_open(&call.collection, handler->type, bytes_of(NULL, 0), NULL);
    size_t least = (size_t)abs(handler->arity) - 2; // the arity counts the name and the key
    if (count < least || (handler->arity > 0 && count > least)) {
        call_fail_arity(&call);
    } else {
        handler->run(&call);
    }
    finish(&call);
    collection_close(&call.collection);
    buf_free(&call.reply);
}

void collection_op_present(struct exec *exec, struct op *op, struct item *item) {
    struct bytes few[FEW_ARGUMENTS];
    size_t count = split(op->value, few, FEW_ARGUMENTS);
    if (count <= FEW_ARGUMENTS) {
        run(exec, op, item, few, count);
        return;
    }
    struct bytes *many = count == SIZE_MAX ? NULL : malloc(count * sizeof *many);
    if (many) {
        run(exec, op, item, many, split(op->value, many, count));
    } else {
        op->result.status = count == SIZE_MAX ? OP_INVALID : OP_NO_MEMORY;
    }
    free(many);
}

void collection_op_absent(struct exec *exec, struct op *op) {
    collection_op_present(exec, op, NULL);
}
