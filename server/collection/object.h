// A large hash, set, sorted set or list, as the store and replication see it. A small one is a
// packed value instead. collection.h has the operations on the elements of both.
//
// One thread at a time may use an object. Its clones share memory with it, but are independent:
// each may be used and freed on another thread.
#pragma once

#include "common/buf.h"

// What an item holds. The numbers cross peer links.
enum item_type {
    TYPE_STRING = 0,
    TYPE_HASH = 1,
    TYPE_SET = 2,
    TYPE_ZSET = 3,
    TYPE_LIST = 4,
    TYPE_COUNT,
};

struct object;

// An empty object. `type` is not TYPE_STRING.
struct object *object_new(enum item_type type);

// An independent copy, in constant time: the two share their nodes until one changes them.
struct object *object_clone(const struct object *object);

// The memory that it takes, with the allocator's overhead, as if it shared none. In constant time.
size_t object_bytes(const struct object *object);

// Frees about `work_bytes` of an object. Returns true when all of it is gone. Until then the object
// is good only for this call and object_bytes, which falls.
bool object_free_some(struct object *object, size_t work_bytes);
void object_free(struct object *object); // all at once; accepts NULL

// An image is an object's elements as bytes, which any node can read. It may be cut into pieces,
// and pieces that are joined in order are a piece too. Writing and reading cost little more than a
// copy of the bytes.

size_t object_image_bytes(const struct object *object); // about; in constant time

// Appends the next piece, of about `piece_bytes`, or more if one element is. Start with a cursor of
// 0, and leave the object unchanged between calls. Returns true with the last piece.
bool object_write_image(const struct object *object, uint64_t *cursor, size_t piece_bytes,
                        struct buf *out);

// Adds the next piece to an object that began empty. The bytes may come from a peer, and are
// checked. After false, the object is good only for freeing.
bool object_read_image(struct object *object, struct bytes piece);

// Whether the pieces so far make a whole object, with at least one element. In constant time.
bool object_is_whole(const struct object *object);

// Makes the changes of a patch, which collection.h wrote for an object with the same elements.
// Patches that are joined in order are a patch too, and an empty one changes nothing. The bytes may
// come from a peer, and are checked. After false, the object is good only for freeing.
bool object_apply(struct object *object, struct bytes patch);

// Whether two objects have the same type and elements.
bool object_equal(const struct object *a, const struct object *b);
