// Adds elements to a tree and cuts them out, splitting full nodes and merging sparse ones.
#include "server/collection/tree_node.h"

#include "common/util.h"

#include <assert.h>

enum {
    SEARCHED_LEAF_ELEMENTS = 32,
    LIST_LEAF_ELEMENTS = 64,
};

// One element, or one whole leaf, on its way into a tree.
struct insertion {
    const struct element *element;
    size_t size;
    struct tree_node *leaf; // if it goes in as a leaf of its own
    bool replaces;          // cleared if the old element's leaf has no room for the new one
    bool at_an_end;         // of the tree, where more are likely to follow
    bool done;
};

static size_t leaf_max_elements(const struct tree *tree) {
    return tree->order == TREE_BY_POSITION ? LIST_LEAF_ELEMENTS : SEARCHED_LEAF_ELEMENTS;
}

// Whether a node with this size and count would be at most so many quarters full.
static bool is_within(const struct tree *tree, unsigned height, size_t size, size_t count,
                      size_t quarters) {
    if (height) {
        return 4 * size <= quarters * INNER_MAX_CHILDREN;
    }
    return 4 * size <= quarters * RUN_MAX_BYTES && 4 * count <= quarters * leaf_max_elements(tree);
}

static size_t offset_of(const struct tree *tree, const struct tree_node *leaf, size_t index) {
    const uint8_t *data = leaf_data(leaf);
    return index == leaf->count ? leaf->size : (size_t)(run_skip(tree->type, data, index) - data);
}

// Merges a child with the next if that leaves room, so that the next insertion does not split them.
static bool merge(struct tree *tree, struct inner *parent, size_t index) {
    struct tree_node **left = &parent->children[index];
    struct tree_node **right = left + 1;
    if (!is_within(tree, (*left)->height, (size_t)(*left)->size + (*right)->size,
                   (size_t)(*left)->count + (*right)->count, 3)) {
        return false;
    }
    if ((*left)->height) {
        inner_move(inner_own(left), inner_own(right), 0);
    } else {
        uint8_t *end = leaf_splice(tree, left, (*left)->size, 0, (*right)->size);
        memcpy(end, leaf_data(*right), (*right)->size);
        (*left)->count += (*right)->count;
    }
    tree_drop(tree, *right);
    inner_remove(parent, index + 1, 1);
    inner_refresh(parent, index);
    return true;
}

static void merge_if_sparse(struct tree *tree, struct inner *parent, size_t index) {
    if (index >= parent->node.size) {
        return;
    }
    const struct tree_node *child = parent->children[index];
    if (is_within(tree, child->height, child->size, child->count, 1) &&
        !(index && merge(tree, parent, index - 1)) && index + 1 < parent->node.size) {
        merge(tree, parent, index);
    }
}

static struct tree_node *leaf_of_element(struct tree *tree, const struct insertion *insertion) {
    struct tree_node *leaf = leaf_new(tree, insertion->size, 1);
    if (leaf) {
        element_write(tree->type, leaf_data(leaf), insertion->element);
        leaf_set_key(tree, leaf);
    }
    return leaf;
}

static struct tree_node *leaf_of_run(struct tree *tree, const uint8_t *data, size_t size,
                                     size_t count) {
    struct tree_node *leaf = leaf_new(tree, size, count);
    if (leaf) {
        memcpy(leaf_data(leaf), data, size);
        leaf_set_key(tree, leaf);
    }
    return leaf;
}

// Returns a new leaf with the elements from `index` on.
static struct tree_node *split_leaf(struct tree *tree, struct tree_node **slot, size_t index) {
    size_t offset = offset_of(tree, *slot, index);
    size_t size = (*slot)->size - offset;
    struct tree_node *right =
        leaf_of_run(tree, leaf_data(*slot) + offset, size, (*slot)->count - index);
    leaf_splice(tree, slot, offset, size, 0);
    (*slot)->count = (uint32_t)index;
    return right;
}

static bool write_in_leaf(struct tree *tree, struct tree_node **slot, size_t index,
                          const struct insertion *insertion) {
    size_t offset = offset_of(tree, *slot, index);
    const uint8_t *old = leaf_data(*slot) + offset;
    size_t old_size = (size_t)(run_skip(tree->type, old, insertion->replaces) - old);
    size_t count = (*slot)->count + !insertion->replaces;
    if (!is_within(tree, 0, (*slot)->size - old_size + insertion->size, count, 4)) {
        return false;
    }
    uint8_t *at = leaf_splice(tree, slot, offset, old_size, insertion->size);
    element_write(tree->type, at, insertion->element);
    (*slot)->count = (uint32_t)count;
    if (!index) {
        leaf_set_key(tree, *slot);
    }
    return true;
}

// Either finishes the insertion or splits the leaf, so that another try comes closer. Returns a
// leaf that is to follow the one in `slot`, or NULL.
static struct tree_node *insert_in_leaf(struct tree *tree, struct tree_node **slot, size_t index,
                                        struct insertion *insertion) {
    if (!insertion->leaf && write_in_leaf(tree, slot, index, insertion)) {
        insertion->done = true;
        return NULL;
    }
    insertion->replaces = false;
    struct tree_node *old = *slot;
    if (!insertion->leaf && !insertion->at_an_end && old->count > 1) {
        return split_leaf(tree, slot, old->count / 2);
    }
    if (index && index < old->count) {
        return split_leaf(tree, slot, index);
    }
    struct tree_node *leaf = insertion->leaf ? insertion->leaf : leaf_of_element(tree, insertion);
    insertion->done = true;
    *slot = index ? old : leaf;
    return index ? leaf : old;
}

// Puts `child` at `index`. If that splits the node, returns its second half. A tree that grows at
// an end leaves full nodes behind.
static struct tree_node *add_child(struct tree *tree, struct inner *inner, size_t index,
                                   struct tree_node *child, bool at_an_end) {
    if (inner->node.size < INNER_MAX_CHILDREN) {
        inner_insert(inner, index, child);
        return NULL;
    }
    size_t kept = at_an_end ? index : INNER_MAX_CHILDREN / 2;
    struct inner *right = inner_new(tree, inner->node.height);
    if (kept < INNER_MAX_CHILDREN) {
        inner_move(right, inner, kept);
    }
    if (index < kept || (index == kept && kept < INNER_MAX_CHILDREN)) {
        inner_insert(inner, index, child);
    } else {
        inner_insert(right, index - kept, child);
    }
    return &right->node;
}

// The same as insert_in_leaf, for any node.
static struct tree_node *insert_below(struct tree *tree, struct tree_node **slot, size_t rank,
                                      struct insertion *insertion) {
    if (!(*slot)->height) {
        return insert_in_leaf(tree, slot, rank, insertion);
    }
    struct inner *inner = inner_own(slot);
    size_t index = inner_locate(inner, &rank);
    inner_fetch(inner, index);
    struct tree_node *next = insert_below(tree, &inner->children[index], rank, insertion);
    inner_refresh(inner, index);
    struct tree_node *half =
        next ? add_child(tree, inner, index + 1, next, insertion->at_an_end) : NULL;
    // Small elements that keep arriving just before a huge one must not get a leaf each.
    if (!half && insertion->done && inner->node.height == 1 && (next || insertion->replaces)) {
        merge_if_sparse(tree, inner, index);
    }
    return half;
}

static void shorten(struct tree *tree) {
    while (tree->root->height && tree->root->size == 1) {
        struct inner *root = inner_own(&tree->root);
        tree->root = root->children[0];
        root->node.size = 0;
        tree_drop(tree, &root->node);
    }
}

static void insert(struct tree *tree, size_t rank, struct insertion *insertion) {
    assert(rank + insertion->replaces <= tree_count(tree));
    if (!tree->root) {
        tree->root = insertion->leaf ? insertion->leaf : leaf_of_element(tree, insertion);
        return;
    }
    insertion->at_an_end = !rank || rank == tree->root->count;
    while (!insertion->done) {
        struct tree_node *next = insert_below(tree, &tree->root, rank, insertion);
        if (next) {
            struct inner *root = inner_new(tree, next->height + 1U);
            inner_insert(root, 0, tree->root);
            inner_insert(root, 1, next);
            tree->root = &root->node;
        }
    }
    shorten(tree);
}

static bool insert_element(struct tree *tree, size_t rank, const struct element *element,
                           bool replaces) {
    struct insertion insertion = {
        .element = element, .size = element_size(tree->type, element), .replaces = replaces};
    if (!replaces && tree_count(tree) >= TREE_MAX_ELEMENTS) {
        return false;
    }
    if (insertion.size > RUN_MAX_BYTES) {
        insertion.leaf = leaf_of_element(tree, &insertion);
        if (!insertion.leaf) {
            return false;
        }
    }
    insert(tree, rank, &insertion);
    if (replaces && !insertion.replaces) {
        tree_cut(tree, rank + 1, 1);
    }
    return true;
}

bool tree_insert(struct tree *tree, size_t rank, const struct element *element) {
    return insert_element(tree, rank, element, false);
}

bool tree_replace(struct tree *tree, size_t rank, const struct element *element) {
    return insert_element(tree, rank, element, true);
}

bool tree_append_run(struct tree *tree, const struct run *run) {
    if (tree_count(tree) + run->count > TREE_MAX_ELEMENTS) {
        return false;
    }
    struct insertion insertion = {
        .leaf = leaf_of_run(tree, run->data, run->starts[run->count], run->count)};
    if (insertion.leaf) {
        insert(tree, tree_count(tree), &insertion);
    }
    return insertion.leaf;
}

static void cut_in_leaf(struct tree *tree, struct tree_node **slot, size_t index, size_t count) {
    size_t offset = offset_of(tree, *slot, index);
    const uint8_t *first = leaf_data(*slot) + offset;
    leaf_splice(tree, slot, offset, (size_t)(run_skip(tree->type, first, count) - first), 0);
    (*slot)->count -= (uint32_t)count;
    if (!index) {
        leaf_set_key(tree, *slot);
    }
}

// Removes some of a node's elements, but not all.
static void cut_below(struct tree *tree, struct tree_node **slot, size_t rank, size_t count) {
    if (!(*slot)->height) {
        cut_in_leaf(tree, slot, rank, count);
        return;
    }
    struct inner *inner = inner_own(slot);
    size_t first = inner_locate(inner, &rank);
    size_t index = first;
    for (; count; rank = 0) {
        size_t taken = MIN_OF(count, inner->counts[index] - rank);
        struct tree_node *child = inner_fetch(inner, index);
        if (taken == inner->counts[index]) {
            tree_drop(tree, child);
            inner_remove(inner, index, 1);
        } else {
            cut_below(tree, &inner->children[index], rank, taken);
            inner_refresh(inner, index++);
        }
        count -= taken;
    }
    if (index > first + 1) {
        merge_if_sparse(tree, inner, first + 1);
    }
    merge_if_sparse(tree, inner, first);
}

void tree_cut(struct tree *tree, size_t rank, size_t count) {
    assert(rank + count <= tree_count(tree));
    if (!count) {
        return;
    }
    if (count == tree->root->count) {
        tree_drop(tree, tree->root);
        tree->root = NULL;
        return;
    }
    cut_below(tree, &tree->root, rank, count);
    shorten(tree);
}
