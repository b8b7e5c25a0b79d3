// Makes, copies, compares and frees objects, and keeps a sorted set's two trees in step.
#include "server/collection/object_private.h"

#include "common/util.h"

enum {
    OBJECT_BYTES = (sizeof(struct object) + 8 + 15) / 16 * 16,
    // Removing a member by its name costs about as much as copying this many in order.
    SEARCH_COST_IN_COPIES = 6,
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
    if (!find_like(&object->named, element, &rank, &old)) {
        return tree_insert(&object->named, rank, element) && put_in_tree(&object->ranked, element);
    }
    tree_prefetch(&object->ranked, element_score_key(old.score), element_score_key(element->score));
    if (!tree_replace(&object->named, rank, element)) {
        return false;
    }
    remove_like(&object->ranked, &(struct element){.name = element->name, .score = old.score});
    return put_in_tree(&object->ranked, element);
}

// Reads the element at `rank`, given the rest of the leaf of the one before it, or nothing.
static struct element next_member(const struct tree *tree, size_t rank, struct bytes *rest) {
    if (!rest->size) {
        struct tree_place place = tree_locate(tree, rank);
        const uint8_t *at = run_skip(TYPE_ZSET, place.run.data, place.index);
        *rest = bytes_after(place.run, (size_t)(at - place.run.data));
    }
    struct element member = element_at(TYPE_ZSET, rest->data);
    *rest = bytes_after(*rest, (size_t)(run_skip(TYPE_ZSET, rest->data, 1) - rest->data));
    return member;
}

// Makes `named` anew, without the members from `first` to `last` by score. If memory runs out,
// leaves it as it is and returns false.
static bool filter_names(struct object *object, struct element first, struct element last) {
    struct tree kept = {.type = TYPE_ZSET, .order = TREE_BY_NAME};
    struct bytes rest = {0};
    bool good = true;
    for (size_t rank = 0; good && rank < tree_count(&object->named); rank++) {
        struct element member = next_member(&object->named, rank, &rest);
        if (element_precedes(&member, &first) || element_precedes(&last, &member)) {
            good = tree_insert(&kept, tree_count(&kept), &member);
        }
    }
    tree_free_some(good ? &object->named : &kept, &(size_t){SIZE_MAX});
    if (good) {
        object->named = kept;
    }
    return good;
}

// Removes from `named` what is about to be cut from `ranked`.
static void cut_names(struct object *object, size_t rank, size_t count) {
    const struct tree *ranked = &object->ranked;
    if (count > tree_count(ranked) / SEARCH_COST_IN_COPIES &&
        filter_names(object, tree_at(ranked, rank), tree_at(ranked, rank + count - 1))) {
        return;
    }
    struct bytes rest = {0};
    for (size_t i = 0; i < count; i++) {
        struct element member = next_member(ranked, rank + i, &rest);
        remove_like(&object->named, &member);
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
