// Finds and walks the elements of a collection, in either form.
#include "common/util.h"
#include "server/collection/packed.h"

#include <assert.h>

enum {
    CURSOR_SHIFT = 64 - COLLECTION_CURSOR_BITS // a cursor is the first bits of a name's key
};

size_t collection_count(const struct collection *collection) {
    return collection->object ? tree_count(&collection->object->ranked) : collection->packed.count;
}

size_t collection_element_bytes(const struct collection *collection) {
    return collection->object ? collection->object->ranked.element_bytes
                              : collection_packed(collection).size;
}

struct element collection_at(const struct collection *collection, size_t rank) {
    assert(rank < collection_count(collection));
    return collection->object ? tree_at(&collection->object->ranked, rank)
                              : run_element(&collection->packed, collection->type, rank);
}

bool collection_find(const struct collection *collection, struct bytes name, struct element *found,
                     size_t *rank) {
    if (collection->object) {
        return object_find(collection->object, name, found, rank);
    }
    size_t index = 0;
    if (!packed_find(&collection->packed, name, &index)) {
        return false;
    }
    *found = collection_at(collection, index);
    if (rank) {
        *rank = index;
    }
    return true;
}

static size_t rank_of_key(const struct tree *tree, uint64_t key) {
    size_t rank = 0;
    struct element found;
    tree_find(tree, &(struct tree_probe){.key = key}, &rank, &found);
    return rank;
}

size_t collection_rank_of_score(const struct collection *collection, double score, bool or_equal) {
    uint64_t key = element_score_key(score) + or_equal;
    if (collection->object) {
        return rank_of_key(&collection->object->ranked, key);
    }
    size_t rank = 0;
    while (rank < collection->packed.count &&
           element_score_key(collection_at(collection, rank).score) < key) {
        rank++;
    }
    return rank;
}

size_t collection_rank_of_name(const struct collection *collection, struct bytes name,
                               bool or_equal) {
    size_t rank = 0;
    if (collection->object) {
        struct tree_probe probe = {.name = name, .ignores_key = true};
        struct element found;
        bool is_there = tree_find(&collection->object->ranked, &probe, &rank, &found);
        return rank + (is_there && or_equal);
    }
    while (rank < collection->packed.count &&
           element_compare_names(run_name(&collection->packed, rank), name) < (int)or_equal) {
        rank++;
    }
    return rank;
}

static void start(const struct collection *collection, struct walk *walk, const struct tree *tree,
                  size_t rank, size_t count) {
    walk->left = count;
    walk->tree = tree;
    walk->type = collection->type;
    walk->backwards = false;
    walk->rank = rank;
    walk->run_rank = 0;
    walk->run = tree ? &walk->leaf : &collection->packed;
    walk->leaf.count = 0;
}

void collection_walk(const struct collection *collection, struct walk *walk, size_t rank,
                     size_t count, bool backwards) {
    assert(rank + count <= collection_count(collection));
    start(collection, walk, collection->object ? &collection->object->ranked : NULL,
          backwards ? rank + count - 1 : rank, count);
    walk->backwards = backwards;
}

uint64_t collection_scan(const struct collection *collection, struct walk *walk, uint64_t cursor,
                         size_t count) {
    if (!collection->object) {
        start(collection, walk, NULL, 0, collection->packed.count);
        return 0;
    }
    const struct tree *tree = object_names(collection->object);
    size_t total = tree_count(tree);
    size_t first =
        cursor >> COLLECTION_CURSOR_BITS ? total : rank_of_key(tree, cursor << CURSOR_SHIFT);
    size_t end = total;
    uint64_t next = 0;
    count = MAX_OF(count, 1);
    if (count < total - first) {
        // Names that share a cursor must come in the same call.
        uint64_t last = element_name_key(tree_at(tree, first + count - 1).name) >> CURSOR_SHIFT;
        next = (MAX_OF(last, cursor) + 1) & ((1ULL << COLLECTION_CURSOR_BITS) - 1);
        end = next ? rank_of_key(tree, next << CURSOR_SHIFT) : total;
    }
    // In a tree that a peer sent out of order, a cursor may get no further.
    start(collection, walk, tree, first, end > first ? end - first : 0);
    return end > first ? next : 0;
}

bool walk_next(struct walk *walk, struct element *element) {
    if (!walk->left) {
        return false;
    }
    if (walk->rank - walk->run_rank >= walk->run->count) {
        struct tree_place place = tree_locate(walk->tree, walk->rank);
        run_open(&walk->leaf, walk->type, place.run.data, place.count);
        walk->run_rank = walk->rank - place.index;
    }
    *element = run_element(walk->run, walk->type, walk->rank - walk->run_rank);
    walk->rank += walk->backwards ? SIZE_MAX : 1;
    walk->left--;
    return true;
}
