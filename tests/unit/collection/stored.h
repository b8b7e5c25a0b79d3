// A collection as an owner keeps it between commands, with the copy that its changes would make.
#pragma once

#include "server/collection/collection.h"

// All zeros but for `type` is an absent key. It owns what it points to.
struct stored {
    enum item_type type;
    struct buf packed;
    struct object *object;
    struct object *copy; // built from an image, and kept up by patches
    size_t patch_bytes;  // of the last change
};

void stored_open(struct stored *stored, struct collection *collection);

// Keeps the changes, and closes the collection.
void stored_commit(struct stored *stored, struct collection *collection);

void stored_free(struct stored *stored);

// Sends an object through an image. The caller frees the result.
struct object *stored_transfer(const struct object *object, enum item_type type,
                               size_t piece_bytes);
