// Reads and writes whole items, so that a procedure can take one from a key to another.
#include "server/command/whole_item.h"

#include "server/command/access.h"
#include "server/command/handlers.h"

enum op_status whole_item_write_image(const struct object *object, struct buf *image) {
    if (object_image_bytes(object) > OP_MAX_REPLY_BYTES) {
        return OP_COLLECTION_TOO_LARGE;
    }
    uint64_t cursor = 0;
    while (!object_write_image(object, &cursor, OP_MAX_REPLY_BYTES, image) && !image->failed) {
    }
    return image->failed ? OP_NO_MEMORY : OP_OK;
}

enum op_status whole_item_read(const struct item *dumped, bool is_image, struct item *item) {
    *item = (struct item){0};
    if (dumped->type >= TYPE_COUNT || (is_image && dumped->type == TYPE_STRING)) {
        return OP_INVALID;
    }
    if (!is_image) {
        return item_copy(dumped, item) ? OP_OK : OP_NO_MEMORY;
    }
    struct object *object = object_new((enum item_type)dumped->type);
    if (!object_read_image(object, dumped->value) || !object_is_whole(object)) {
        object_free(object);
        return OP_INVALID;
    }
    *item = *dumped;
    item->value = bytes_of(NULL, 0);
    item->object = object;
    return OP_OK;
}

static void return_image(struct exec *exec, struct op *op, const struct object *object) {
    size_t size = object_image_bytes(object);
    if (size <= OP_MAX_REPLY_BYTES && size > exec->room_bytes) {
        op->result.status = OP_NEEDS_ROOM;
        op->result.number = (int64_t)(size + size / 8);
        return;
    }
    struct buf image = {0};
    op->result.status = whole_item_write_image(object, &image);
    if (op->result.status == OP_OK && exec_return_value(exec, op, buf_bytes(&image))) {
        op->result.bits |= OP_IS_IMAGE;
    }
    buf_free(&image);
}

static void return_piece(struct exec *exec, struct op *op, const struct object *object) {
    struct buf piece = {0};
    uint64_t cursor = (uint64_t)op->number;
    size_t size = (uint64_t)op->extra < OP_MAX_REPLY_BYTES ? (size_t)op->extra : OP_MAX_REPLY_BYTES;
    bool is_last = object_write_image(object, &cursor, size, &piece);
    if (piece.failed) {
        op->result.status = OP_NO_MEMORY;
    } else if (exec_return_value(exec, op, buf_bytes(&piece))) {
        op->result.bits |= OP_IS_IMAGE;
        op->result.number = is_last ? 0 : (int64_t)cursor;
    }
    buf_free(&piece);
}

void whole_item_dump(struct exec *exec, struct op *op, struct item *item) {
    if (exec->passed_item) {
        op->result.status = item_copy(item, exec->passed_item) ? OP_OK : OP_NO_MEMORY;
    } else if (item->object) {
        (op->extra ? return_piece : return_image)(exec, op, item->object);
    } else {
        exec_return_value(exec, op, item->value);
    }
}

void whole_item_restore(struct exec *exec, struct op *op, struct item *old) {
    (void)old;
    struct item item = {.value = op->value,
                        .object = exec->passed_item ? exec->passed_item->object : NULL,
                        .expire_ms = op->expire_ms,
                        .flags = op->flags,
                        .type = (uint8_t)op->number};
    struct item read = {0};
    if (op->number < 0 || op->number >= TYPE_COUNT ||
        (item.type && !item.object && !item.value.size)) {
        op->result.status = OP_INVALID;
    } else if (!(op->options & OP_FROM_IMAGE)) {
        exec_write(exec, op, &item);
    } else if ((op->result.status = whole_item_read(&item, true, &read)) == OP_OK) {
        exec_write(exec, op, &read);
        store_free_item(exec->store, &read);
    }
}
