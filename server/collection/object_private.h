// What an object is made of, and its changes. Only for server/collection/.
//
//                 ranked          named
//   hash, set     by name         (empty)
//   sorted set    by score        by name      each has every element, with its score
//   list          by position     (empty)
//
// A peer may have sent a sorted set whose trees disagree, so nothing relies on their agreeing.
#pragma once

#include "server/collection/tree.h"

struct object {
    struct tree ranked;
    struct tree named;
    size_t awaited; // elements that its image has yet to bring, over both trees
};

static inline const struct tree *object_names(const struct object *object) {
    return object->ranked.type == TYPE_ZSET ? &object->named : &object->ranked;
}

// Looks a name up in any type but a list. Sets `rank`, unless that is NULL.
bool object_find(const struct object *object, struct bytes name, struct element *found,
                 size_t *rank);

// A patch is a series of changes:
//
//   | CHANGE_PUT     | element |
//   | CHANGE_INSERT  | rank | element |
//   | CHANGE_REPLACE | rank | element |
//   | CHANGE_CUT     | rank | count |
//
// The kind, rank and count are varints. The numbers of the kinds cross peer links.
enum change_kind {
    CHANGE_PUT = 1,     // not in a list: adds the element, or replaces the one with its name
    CHANGE_INSERT = 2,  // only in a list
    CHANGE_REPLACE = 3, // only in a list
    CHANGE_CUT = 4,
};

struct change {
    enum change_kind kind;
    size_t rank;
    size_t count;
    struct element element;
};

enum {
    CHANGE_OVERHEAD_BYTES = 6 + ELEMENT_OVERHEAD_BYTES // the most besides a name and a value
};

// Returns false if the change does not suit the object, or if tree_insert fails. A sorted set may
// then be left with part of it.
bool object_change(struct object *object, const struct change *change);

void patch_append(struct buf *patch, enum item_type type, const struct change *change);
