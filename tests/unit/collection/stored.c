// Stands in for the store and replication in the tests of collections.
#include "tests/unit/collection/stored.h"

#include "tests/unit/unit.h"

void stored_open(struct stored *stored, struct collection *collection) {
    CU_ASSERT(
        collection_open(collection, stored->type, buf_bytes(&stored->packed), stored->object));
}

struct object *stored_transfer(const struct object *object, enum item_type type,
                               size_t piece_bytes) {
    struct object *copy = object_new(type);
    struct buf piece = {0};
    uint64_t cursor = 0;
    for (bool is_last = false; !is_last; piece.size = 0) {
        CU_ASSERT(!object_is_whole(copy));
        is_last = object_write_image(object, &cursor, piece_bytes, &piece);
        CU_ASSERT(object_read_image(copy, buf_bytes(&piece)));
    }
    CU_ASSERT(object_is_whole(copy));
    buf_free(&piece);
    return copy;
}

void stored_commit(struct stored *stored, struct collection *collection) {
    CU_ASSERT(!collection->failed);
    enum collection_form form = collection_settle(collection);
    stored->patch_bytes = collection->patch.size;
    if (form == COLLECTION_PATCHED) {
        CU_ASSERT(object_apply(stored->copy, buf_bytes(&collection->patch)));
    } else if (collection->changed) {
        stored_free(stored);
        if (form == COLLECTION_CREATED) {
            stored->object = collection_take_object(collection);
            stored->copy = stored_transfer(stored->object, stored->type, 700);
        } else {
            buf_append_bytes(&stored->packed, collection_packed(collection));
        }
    }
    collection_close(collection);
}

void stored_free(struct stored *stored) {
    buf_free(&stored->packed);
    object_free(stored->object);
    object_free(stored->copy);
    stored->object = stored->copy = NULL;
}
