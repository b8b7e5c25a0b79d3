// Allocates, shares, edits and frees the nodes of a tree.
#include "server/collection/tree_node.h"

#include "common/util.h"

#include <assert.h>

enum {
    MALLOC_OVERHEAD_BYTES = 8,
    LEAF_STEP_BYTES = 64, // a leaf grows and shrinks by these
    INNER_BYTES = (sizeof(struct inner) + MALLOC_OVERHEAD_BYTES + 15) / 16 * 16,
    LEAF_OVERHEAD_BYTES = sizeof(struct leaf) + MALLOC_OVERHEAD_BYTES,
};

static size_t memory_of(const struct tree_node *node) {
    return node->height ? INNER_BYTES : (size_t)LEAF_OVERHEAD_BYTES + node->size + node->spare;
}

static bool is_shared(struct tree_node *node) {
    return atomic_load_explicit(&node->references, memory_order_acquire) > 1;
}

static void retain(struct tree_node *node) {
    atomic_fetch_add_explicit(&node->references, 1, memory_order_relaxed);
}

// Gives up a reference. Returns false if `freed_bytes` reached `limit_bytes` first: the caller then
// holds the only reference to what is left.
static bool release_some(struct tree_node *node, size_t *freed_bytes, size_t limit_bytes) {
    if (is_shared(node)) {
        if (atomic_fetch_sub_explicit(&node->references, 1, memory_order_acq_rel) > 1) {
            return true;
        }
        atomic_store_explicit(&node->references, 1, memory_order_relaxed);
    }
    for (; node->height && node->size; node->size--) {
        if (*freed_bytes >= limit_bytes ||
            !release_some(inner_of(node)->children[node->size - 1], freed_bytes, limit_bytes)) {
            return false;
        }
    }
    *freed_bytes += memory_of(node);
    free(node);
    return true;
}

static void release(struct tree_node *node) {
    size_t freed_bytes = 0;
    release_some(node, &freed_bytes, SIZE_MAX);
}

static void subtract(struct tree *tree, const struct tree_node *node) {
    tree->memory_bytes -= memory_of(node);
    if (!node->height) {
        tree->element_bytes -= node->size;
        return;
    }
    for (size_t i = 0; i < node->size; i++) {
        subtract(tree, inner_of(node)->children[i]);
    }
}

void tree_drop(struct tree *tree, struct tree_node *node) {
    subtract(tree, node);
    release(node);
}

struct tree tree_share(const struct tree *tree) {
    if (tree->root) {
        retain(tree->root);
    }
    return *tree;
}

bool tree_free_some(struct tree *tree, size_t *work_bytes) {
    size_t freed_bytes = 0;
    if (tree->root && release_some(tree->root, &freed_bytes, *work_bytes)) {
        tree->root = NULL;
    }
    tree->memory_bytes = tree->root ? tree->memory_bytes - freed_bytes : 0;
    *work_bytes -= MIN_OF(*work_bytes, freed_bytes);
    return !tree->root;
}

struct tree_node *leaf_new(struct tree *tree, size_t size, size_t count) {
    size_t steps = (LEAF_OVERHEAD_BYTES + size + LEAF_STEP_BYTES - 1) / LEAF_STEP_BYTES;
    size_t wanted = steps * LEAF_STEP_BYTES - MALLOC_OVERHEAD_BYTES;
    struct tree_node *leaf = NULL;
    if (size <= TREE_SURE_BYTES) {
        leaf = must_realloc(NULL, wanted);
    } else if (size <= UINT32_MAX) {
        leaf = malloc(wanted);
    }
    if (leaf) {
        *leaf = (struct tree_node){.references = 1,
                                   .count = (uint32_t)count,
                                   .size = (uint32_t)size,
                                   .spare = (uint16_t)(wanted - sizeof(struct leaf) - size)};
        tree->memory_bytes += memory_of(leaf);
        tree->element_bytes += size;
    }
    return leaf;
}

void leaf_set_key(const struct tree *tree, struct tree_node *leaf) {
    leaf->key = tree_key_at(tree, leaf_data(leaf));
}

uint8_t *leaf_splice(struct tree *tree, struct tree_node **slot, size_t offset, size_t old_size,
                     size_t new_size) {
    struct tree_node *old = *slot;
    uint8_t *data = leaf_data(old);
    size_t size = old->size - old_size + new_size;
    size_t capacity = (size_t)old->size + old->spare;
    size_t tail = old->size - offset - old_size;
    assert(size <= RUN_MAX_BYTES);
    if (size <= capacity && capacity - size < 2 * LEAF_STEP_BYTES && !is_shared(old)) {
        if (new_size != old_size) {
            memmove(data + offset + new_size, data + offset + old_size, tail);
        }
        tree->element_bytes += size - old->size;
        old->size = (uint32_t)size;
        old->spare = (uint16_t)(capacity - size);
        return data + offset;
    }
    struct tree_node *leaf = leaf_new(tree, size, old->count);
    leaf->key = old->key;
    memcpy(leaf_data(leaf), data, offset);
    memcpy(leaf_data(leaf) + offset + new_size, data + offset + old_size, tail);
    tree_drop(tree, old);
    *slot = leaf;
    return leaf_data(leaf) + offset;
}

static struct inner *allocate_inner(unsigned height) {
    struct inner *inner = must_realloc(NULL, sizeof *inner);
    inner->node = (struct tree_node){.references = 1, .height = (uint16_t)height};
    return inner;
}

struct inner *inner_new(struct tree *tree, unsigned height) {
    tree->memory_bytes += INNER_BYTES;
    return allocate_inner(height);
}

static void copy_children(struct inner *to, size_t to_index, const struct inner *from,
                          size_t from_index) {
    size_t count = from->node.size - from_index;
    memmove(to->keys + to_index, from->keys + from_index, count * sizeof *to->keys);
    memmove(to->counts + to_index, from->counts + from_index, count * sizeof *to->counts);
    memmove(to->children + to_index, from->children + from_index, count * sizeof *to->children);
    to->node.size = (uint32_t)(to_index + count);
}

struct inner *inner_own(struct tree_node **slot) {
    struct tree_node *old = *slot;
    if (!is_shared(old)) {
        return inner_of(old);
    }
    struct inner *inner = allocate_inner(old->height);
    copy_children(inner, 0, inner_of(old), 0);
    inner->node.count = old->count;
    inner->node.key = old->key;
    for (size_t i = 0; i < inner->node.size; i++) {
        retain(inner->children[i]);
    }
    release(old);
    *slot = &inner->node;
    return inner;
}

void inner_refresh(struct inner *inner, size_t index) {
    const struct tree_node *child = inner->children[index];
    inner->node.count += child->count - inner->counts[index];
    inner->counts[index] = child->count;
    inner->keys[index] = child->key;
    inner->node.key = inner->keys[0];
}

void inner_insert(struct inner *inner, size_t index, struct tree_node *child) {
    assert(inner->node.size < INNER_MAX_CHILDREN);
    copy_children(inner, index + 1, inner, index);
    inner->children[index] = child;
    inner->counts[index] = 0;
    inner_refresh(inner, index);
}

void inner_remove(struct inner *inner, size_t index, size_t count) {
    for (size_t i = index; i < index + count; i++) {
        inner->node.count -= inner->counts[i];
    }
    copy_children(inner, index, inner, index + count);
    inner->node.key = inner->keys[0];
}

void inner_move(struct inner *to, struct inner *from, size_t index) {
    uint32_t count_before = from->node.count;
    assert(to->node.size + from->node.size - index <= INNER_MAX_CHILDREN);
    copy_children(to, to->node.size, from, index);
    inner_remove(from, index, from->node.size - index);
    to->node.count += count_before - from->node.count;
    to->node.key = to->keys[0];
}
