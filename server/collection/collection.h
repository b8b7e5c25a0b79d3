// The elements of a hash, set, sorted set or list, whether it is packed or an object.
//
//   packed value  --- grows past 128 elements or 1,024 bytes --->  object
//   (one run)     <-- shrinks to under half of both -------------  (trees)
//
// A rank is a place in the collection's order, from 0:
//
//                 packed                          object
//   hash          as added                        by a hash of the name
//   set           integers in numeric order       by a hash of the name
//   sorted set    by score, then name             the same
//   list          by position                     the same
//
// A struct collection lives on the stack of one thread, and cannot be copied. An element that is
// read from it lasts until its next change. The bytes of a change must not point into it.
#pragma once

#include "server/collection/element.h"

enum {
    COLLECTION_MAX_ELEMENTS = INT32_MAX,
    COLLECTION_CURSOR_BITS = 52, // clients keep cursors in doubles
};

// Callers may read `type`, `changed`, `failed`, `owns_object`, `object` and `patch`.
struct collection {
    enum item_type type;
    bool changed;
    bool failed;           // a change found no memory, and later ones were ignored
    bool owns_object;      // it was made here, so nobody needs a patch
    struct object *object; // NULL while packed
    struct object *before; // a clone of a borrowed object, if a change may fail
    struct buf patch;      // the changes to a borrowed object
    struct run packed;     // points into `room` once it has changed
    uint8_t room[RUN_MAX_BYTES];
};

// Borrows `object`, which changes in place, or if that is NULL `packed`, which never changes and
// may be empty. Returns false, and opens an empty collection, if `packed` is malformed.
bool collection_open(struct collection *collection, enum item_type type, struct bytes packed,
                     struct object *object);

void collection_close(struct collection *collection);

size_t collection_count(const struct collection *collection);

// The size of all its elements as a run. In constant time.
size_t collection_element_bytes(const struct collection *collection);

// Needs a rank that the collection has.
struct element collection_at(const struct collection *collection, size_t rank);

// Not for a list. `rank` may be NULL, which saves a sorted set a second search.
bool collection_find(const struct collection *collection, struct bytes name, struct element *found,
                     size_t *rank);

// How many elements of a sorted set are below a bound, or with `or_equal` not above it. The second
// is for one whose scores are all the same.
size_t collection_rank_of_score(const struct collection *collection, double score, bool or_equal);
size_t collection_rank_of_name(const struct collection *collection, struct bytes name,
                               bool or_equal);

// Reads elements one after another. It borrows the collection, and ends with its next change.
// Callers may read `left`, `type` and `rank`.
struct walk {
    size_t left; // elements yet to come
    const struct tree *tree;
    enum item_type type;
    bool backwards;
    size_t rank;     // of the next
    size_t run_rank; // of the run's first
    const struct run *run;
    struct run leaf;
};

// Starts on the `count` elements from `rank` on, which the collection has. Going `backwards` gives
// the same elements, last first.
void collection_walk(const struct collection *collection, struct walk *walk, size_t rank,
                     size_t count, bool backwards);

// Starts on about `count` elements from `cursor` on, and returns the next cursor, or 0 at the end.
// Not for a list. A packed collection comes whole. A cursor means the same on every node.
uint64_t collection_scan(const struct collection *collection, struct walk *walk, uint64_t cursor,
                         size_t count);

bool walk_next(struct walk *walk, struct element *element);

// The changes that are to come, at most.
struct collection_plan {
    size_t changes;
    size_t bytes;         // in the names and values that they bring
    size_t largest_bytes; // in one of them
};

// Call it before changing a borrowed object, so that collection_undo works. Returns false when
// memory has run out.
bool collection_prepare(struct collection *collection, const struct collection_plan *plan);

// About how much memory the changes may add.
size_t collection_growth(const struct collection *collection, const struct collection_plan *plan);

// After `failed`: gives a borrowed object its elements back. Only collection_close may follow.
void collection_undo(struct collection *collection);

// Not for a list. Adds an element, or replaces the one with its name. Returns whether it is new.
bool collection_put(struct collection *collection, const struct element *element);

// Not for a list. Returns whether the name was there.
bool collection_remove(struct collection *collection, struct bytes name);

// Only for a list, and with ranks that it has. Inserting may also be at its end.
void collection_insert(struct collection *collection, size_t rank, struct bytes name);
void collection_replace(struct collection *collection, size_t rank, struct bytes name);

// Removes `count` elements, which the collection has, from `rank` on. Removing them all takes
// constant time, since it leaves a borrowed object as it is, for its owner to free.
void collection_cut(struct collection *collection, size_t rank, size_t count);

// What a collection has come to.
enum collection_form {
    COLLECTION_EMPTY,
    COLLECTION_PACKED,  // see collection_packed
    COLLECTION_CREATED, // see collection_take_object
    COLLECTION_PATCHED, // still the borrowed object, with the changes in `patch`
};

// Packs an object that has become small, and says how to store the collection.
enum collection_form collection_settle(struct collection *collection);

// The bytes last until the collection changes or is closed.
static inline struct bytes collection_packed(const struct collection *collection) {
    return bytes_of(collection->packed.data, collection->packed.starts[collection->packed.count]);
}

// The caller comes to own the object. Only collection_close may follow.
struct object *collection_take_object(struct collection *collection);
