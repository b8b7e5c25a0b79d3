// An item of any type as bytes, for OP_DUMP and OP_RESTORE. Only for server/command/.
#pragma once

#include "server/command/op.h"

enum {
    WHOLE_ITEM_PIECE_BYTES = 128 * 1024
};

// Appends all of an object's image, unless it would pass OP_MAX_REPLY_BYTES.
enum op_status whole_item_write_image(const struct object *object, struct buf *image);

// Makes an item of its own, for store_free_item, from one whose value may be an image. It is empty
// unless the status is OP_OK.
enum op_status whole_item_read(const struct item *dumped, bool is_image, struct item *item);
