// A counted, copy-on-write B+tree of elements. Only for server/collection/.
//
//                  +--------------------------+
//        inner     | key    17 | 52  | 90     |   each child's first key, to find by order
//                  | count  31 | 24  | 1      |   and its elements, to find by rank
//                  +------|-------|------|----+
//                         v       v      v
//        leaves       [a b c ..] [k l ..] [one huge element]      runs: see element.h
//
// Elements are in the order of (key, name). Every change names its place by rank, so a tree whose
// elements a peer sent out of order gives wrong answers, but stays sound.
//
// Trees share nodes, which count their references. A change first copies the shared nodes on its
// path. One thread at a time may use a tree. An element that is read from one lasts until the next
// change to it.
#pragma once

#include "server/collection/element.h"

enum tree_order {
    TREE_BY_NAME,     // the key is element_name_key
    TREE_BY_SCORE,    // the key is element_score_key
    TREE_BY_POSITION, // there is no key, and no searching
};

struct tree {
    struct tree_node *root; // one reference; NULL when empty
    enum item_type type;
    enum tree_order order;
    size_t memory_bytes;  // of its nodes, with the allocator's overhead
    size_t element_bytes; // in its leaves
};

enum {
    // Memory for an element of up to this size is taken as must_calloc does. Only adding a larger
    // one can fail, or adding to a tree that has TREE_MAX_ELEMENTS.
    TREE_SURE_BYTES = 16 * 1024,
    TREE_MAX_ELEMENTS = INT32_MAX,
};

// A place in the order.
struct tree_probe {
    uint64_t key;
    struct bytes name;
    bool ignores_key; // for a tree whose keys are all the same
};

size_t tree_count(const struct tree *tree);

// The probe for the place of an element.
struct tree_probe tree_probe_for(const struct tree *tree, const struct element *element);

// Sets `rank` to how many elements come before the probe. Returns whether the next is equal to it,
// and then sets `found`.
bool tree_find(const struct tree *tree, const struct tree_probe *probe, size_t *rank,
               struct element *found);

// Starts to load the paths to two keys into the CPU's cache, so that their misses overlap.
void tree_prefetch(const struct tree *tree, uint64_t key, uint64_t other_key);

// A leaf's run, and a place in it.
struct tree_place {
    struct bytes run;
    uint32_t count;
    uint32_t index;
};

// These two need a rank that the tree has.
struct tree_place tree_locate(const struct tree *tree, size_t rank);
struct element tree_at(const struct tree *tree, size_t rank);

// These three change nothing when they return false. Their bytes must not point into the tree.
bool tree_insert(struct tree *tree, size_t rank, const struct element *element);
bool tree_replace(struct tree *tree, size_t rank, const struct element *element);
bool tree_append_run(struct tree *tree, const struct run *run); // of at least one element

// Removes `count` elements, which the tree has, from `rank` on.
void tree_cut(struct tree *tree, size_t rank, size_t count);

// A second tree with the same nodes.
struct tree tree_share(const struct tree *tree);

// Frees nodes until `work_bytes`, which it lowers, is 0. Returns true when the tree is empty, and
// until then leaves it good for nothing else.
bool tree_free_some(struct tree *tree, size_t *work_bytes);
