// The nodes of a tree: their memory, their sharing, and changes within one. Only for tree*.c.
//
// A function that takes a tree keeps its totals right. One that takes `slot`, the place that holds
// a reference to a node, may put another node there.
#pragma once

#include "server/collection/tree.h"

#include <stdatomic.h>

enum {
    INNER_MAX_CHILDREN = 32
};

// How both kinds of node begin.
struct tree_node {
    atomic_uint references;
    uint32_t count;  // of the elements in or below it; never 0 between changes
    uint64_t key;    // of the first of them
    uint32_t size;   // a leaf's bytes, or an inner node's children
    uint16_t spare;  // bytes allocated after a leaf's
    uint16_t height; // 0 for a leaf
};

struct leaf {
    struct tree_node node;
    uint8_t data[];
};

struct inner {
    struct tree_node node;
    uint64_t keys[INNER_MAX_CHILDREN];
    uint32_t counts[INNER_MAX_CHILDREN];
    struct tree_node *children[INNER_MAX_CHILDREN]; // a reference to each
};

static inline uint8_t *leaf_data(const struct tree_node *node) {
    return ((struct leaf *)node)->data;
}

static inline struct inner *inner_of(const struct tree_node *node) {
    return (struct inner *)node;
}

// A search reads most of a node, so its cache misses had better overlap.
static inline struct tree_node *inner_fetch(const struct inner *inner, size_t index) {
    struct tree_node *child = inner->children[index];
#pragma GCC unroll 12
    for (size_t offset = 0; offset <= sizeof(struct inner); offset += 64) {
        __builtin_prefetch((const char *)child + offset);
    }
    return child;
}

// The child that has the element at `rank`, or the last. Makes `rank` count from that child.
static inline size_t inner_locate(const struct inner *inner, size_t *rank) {
    size_t index = 0;
    for (; index + 1 < inner->node.size && *rank >= inner->counts[index]; index++) {
        *rank -= inner->counts[index];
    }
    return index;
}

// The key of the element that starts at `at`.
uint64_t tree_key_at(const struct tree *tree, const uint8_t *at);

// A leaf for the caller to fill, and then to pass to leaf_set_key. NULL only above TREE_SURE_BYTES.
struct tree_node *leaf_new(struct tree *tree, size_t size, size_t count);
void leaf_set_key(const struct tree *tree, struct tree_node *leaf);

// Turns `old_size` bytes at `offset` into `new_size` bytes, and returns them for the caller to
// fill. The leaf must come to at most RUN_MAX_BYTES. The caller sets its count and key.
uint8_t *leaf_splice(struct tree *tree, struct tree_node **slot, size_t offset, size_t old_size,
                     size_t new_size);

struct inner *inner_new(struct tree *tree, unsigned height);

// Returns the node in `slot`, after copying it if it is shared.
struct inner *inner_own(struct tree_node **slot);

// Takes over a reference to `child`. There must be room.
void inner_insert(struct inner *inner, size_t index, struct tree_node *child);

// Forgets children, whose references the caller has dealt with.
void inner_remove(struct inner *inner, size_t index, size_t count);

// Moves the children of `from`, starting at `index`, to the end of `to`.
void inner_move(struct inner *to, struct inner *from, size_t index);

// Takes note of a change to a child.
void inner_refresh(struct inner *inner, size_t index);

// Takes a node and all below it out of the tree.
void tree_drop(struct tree *tree, struct tree_node *node);
