// Makes, copies, compares and frees objects, and keeps a sorted set's two trees in step.
#include "server/collection/object_private.h"

#include "common/util.h"

enum {
    OBJECT_BYTES = (sizeof(struct object) + 8 + 15) / 16 * 16
};

struct object *object_new(enum item_type type) {
    struct object *object = must_calloc(1, sizeof *object);
    object->named = (struct tree){.type = type, .order = TREE_BY_NAME};
    object->ranked = object->named;
    if (type == TYPE_ZSET || type == TYPE_LIST) {
        object->ranked.order = type == TYPE_ZSET ? TREE_BY_SCORE : TREE_BY_POSITION;
    }
    return object;
}

struct object *object_clone(const struct object *object) {
    struct object *clone = must_calloc(1, sizeof *clone);
    *clone =
        (struct object){tree_share(&object->ranked), tree_share(&object->named), object->awaited};
    return clone;
}

size_t object_bytes(const struct object *object) {
    return OBJECT_BYTES + object->ranked.memory_bytes + object->named.memory_bytes;
}

bool object_free_some(struct object *object, size_t work_bytes) {
    work_bytes = MAX_OF(work_bytes, 1);
    if (!tree_free_some(&object->ranked, &work_bytes) ||
        !tree_free_some(&object->named, &work_bytes)) {
        return false;
    }
    free(object);
    return true;
}

void object_free(struct object *object) {
    if (object) {
        object_free_some(object, SIZE_MAX);
    }
}

// Two trees with the same elements may cut them into leaves differently.
static bool trees_equal(const struct tree *a, const struct tree *b) {
    if (tree_count(a) != tree_count(b)) {
        return false;
    }
    for (size_t rank = 0; rank < tree_count(a);) {
        struct tree_place in_a = tree_locate(a, rank);
        struct tree_place in_b = tree_locate(b, rank);
        size_t count = MIN_OF(in_a.count - in_a.index, in_b.count - in_b.index);
        const uint8_t *from_a = run_skip(a->type, in_a.run.data, in_a.index);
        const uint8_t *from_b = run_skip(b->type, in_b.run.data, in_b.index);
        if (!bytes_equal(bytes_of(from_a, (size_t)(run_skip(a->type, from_a, count) - from_a)),
                         bytes_of(from_b, (size_t)(run_skip(b->type, from_b, count) - from_b)))) {
            return false;
        }
        rank += count;
    }
    return true;
}

bool object_equal(const struct object *a, const struct object *b) {
    return a->ranked.type == b->ranked.type && trees_equal(&a->ranked, &b->ranked) &&
           trees_equal(&a->named, &b->named);
}

static bool find_like(const struct tree *tree, const struct element *element, size_t *rank,
                      struct element *found) {
    struct tree_probe probe = tree_probe_for(tree, element);
    return tree_find(tree, &probe, rank, found);
}

bool object_find(const struct object *object, struct bytes name, struct element *found,
                 size_t *rank) {
    size_t unwanted = 0;
    struct element same;
    if (!find_like(object_names(object), &(struct element){.name = name}, rank ? rank : &unwanted,
                   found)) {
        return false;
    }
    return !rank || object->ranked.type != TYPE_ZSET ||
           find_like(&object->ranked, found, rank, &same);
}

static void remove_like(struct tree *tree, const struct element *element) {
    size_t rank = 0;
    struct element found;
    if (find_like(tree, element, &rank, &found)) {
        tree_cut(tree, rank, 1);
    }
}

static bool put_in_tree(struct tree *tree, const struct element *element) {
    size_t rank = 0;
    struct element old;
    return find_like(tree, element, &rank, &old) ? tree_replace(tree, rank, element)
                                                 : tree_insert(tree, rank, element);
}

static bool put_scored(struct object *object, const struct element *element) {
    size_t rank = 0;
    struct element old;
    bool present = find_like(&object->named, element, &rank, &old);
    if (present) {
        remove_like(&object->ranked, &old);
    }
    return (present ? tree_replace : tree_insert)(&object->named, rank, element) &&
           put_in_tree(&object->ranked, element);
}

// Removes from `named` what is about to be cut from `ranked`.
static void cut_names(struct object *object, size_t rank, size_t count) {
    while (count) {
        struct tree_place place = tree_locate(&object->ranked, rank);
        const uint8_t *at = run_skip(TYPE_ZSET, place.run.data, place.index);
        for (; count && place.index < place.count; place.index++, rank++, count--) {
            struct element element = element_at(TYPE_ZSET, at);
            remove_like(&object->named, &element);
            at = run_skip(TYPE_ZSET, at, 1);
        }
    }
}

bool object_change(struct object *object, const struct change *change) {
    struct tree *ranked = &object->ranked;
    size_t count = tree_count(ranked);
    bool is_list = ranked->type == TYPE_LIST;
    switch (change->kind) {
    case CHANGE_PUT:
        return ranked->type == TYPE_ZSET ? put_scored(object, &change->element)
                                         : !is_list && put_in_tree(ranked, &change->element);
    case CHANGE_INSERT:
        return is_list && change->rank <= count &&
               tree_insert(ranked, change->rank, &change->element);
    case CHANGE_REPLACE:
        return is_list && change->rank < count &&
               tree_replace(ranked, change->rank, &change->element);
    case CHANGE_CUT:
        if (change->rank > count || change->count > count - change->rank) {
            return false;
        }
        if (ranked->type == TYPE_ZSET) {
            cut_names(object, change->rank, change->count);
        }
        tree_cut(ranked, change->rank, change->count);
        return true;
    }
    return false;
}
