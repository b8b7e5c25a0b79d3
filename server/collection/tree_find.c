// Finds the elements of a tree, by order or by rank.
#include "server/collection/tree_node.h"

#include <assert.h>

size_t tree_count(const struct tree *tree) {
    return tree->root ? tree->root->count : 0;
}

uint64_t tree_key_at(const struct tree *tree, const uint8_t *at) {
    if (tree->order == TREE_BY_NAME) {
        return element_name_key(element_string_at(at));
    }
    return tree->order == TREE_BY_SCORE ? element_score_key(element_at(TYPE_ZSET, at).score) : 0;
}

struct tree_probe tree_probe_for(const struct tree *tree, const struct element *element) {
    uint64_t key = tree->order == TREE_BY_NAME ? element_name_key(element->name)
                                               : element_score_key(element->score);
    return (struct tree_probe){.key = key, .name = element->name};
}

static struct bytes first_name(const struct tree_node *node) {
    while (node->height) {
        node = inner_of(node)->children[0];
    }
    return element_string_at(leaf_data(node));
}

// The last child whose first key is at most `key`, or else the first. Keys are often random, so the
// search has no branch to mispredict.
static size_t child_for_key(const struct inner *inner, uint64_t key) {
    size_t index = 0;
    for (size_t left = inner->node.size; left > 1; left -= left / 2) {
        index += inner->keys[index + left / 2] <= key ? left / 2 : 0;
    }
    return index;
}

// The last child that starts at or before the probe, or else the first.
static size_t choose_child(const struct inner *inner, const struct tree_probe *probe) {
    size_t high = probe->ignores_key ? inner->node.size - 1 : child_for_key(inner, probe->key);
    size_t low = high;
    while (low && (probe->ignores_key || inner->keys[low] == probe->key)) {
        low--;
    }
    // The children after `low`, up to `high`, start with the probe's own key, so names decide.
    while (low < high) {
        size_t middle = (low + high + 1) / 2;
        if (element_compare_names(first_name(inner->children[middle]), probe->name) <= 0) {
            low = middle;
        } else {
            high = middle - 1;
        }
    }
    return low;
}

static bool find_in_leaf(const struct tree *tree, const struct tree_node *leaf,
                         const struct tree_probe *probe, size_t *rank, struct element *found) {
    struct run run;
    run_open(&run, tree->type, leaf_data(leaf), leaf->count);
    size_t low = 0;
    size_t high = run.count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        uint64_t key = probe->key;
        if (!probe->ignores_key) {
            // A huge name is always a leaf's first, and so is not hashed again.
            key = middle ? tree_key_at(tree, run.data + run.starts[middle]) : leaf->key;
        }
        int order = key == probe->key ? element_compare_names(run_name(&run, middle), probe->name)
                                      : (key > probe->key) - (key < probe->key);
        if (!order) {
            *rank += middle;
            *found = run_element(&run, tree->type, middle);
            return true;
        }
        if (order < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    *rank += low;
    return false;
}

bool tree_find(const struct tree *tree, const struct tree_probe *probe, size_t *rank,
               struct element *found) {
    const struct tree_node *node = tree->root;
    size_t before = 0;
    while (node && node->height) {
        const struct inner *inner = inner_of(node);
        size_t index = choose_child(inner, probe);
        node = inner_fetch(inner, index);
        for (size_t i = 0; i < index; i++) {
            before += inner->counts[i];
        }
    }
    *rank = before;
    return node && find_in_leaf(tree, node, probe, rank, found);
}

void tree_prefetch(const struct tree *tree, uint64_t key, uint64_t other_key) {
    const struct tree_node *node = tree->root;
    const struct tree_node *other = node;
    for (unsigned height = node ? node->height : 0; height; height--) {
        node = inner_fetch(inner_of(node), child_for_key(inner_of(node), key));
        other = inner_fetch(inner_of(other), child_for_key(inner_of(other), other_key));
    }
}

struct tree_place tree_locate(const struct tree *tree, size_t rank) {
    const struct tree_node *node = tree->root;
    assert(node && rank < node->count);
    while (node->height) {
        node = inner_fetch(inner_of(node), inner_locate(inner_of(node), &rank));
    }
    return (struct tree_place){bytes_of(leaf_data(node), node->size), node->count, (uint32_t)rank};
}

struct element tree_at(const struct tree *tree, size_t rank) {
    struct tree_place place = tree_locate(tree, rank);
    return element_at(tree->type, run_skip(tree->type, place.run.data, place.index));
}
