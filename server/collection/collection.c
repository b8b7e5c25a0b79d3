// Opens and changes a collection, and moves it between its two forms.
#include "server/collection/packed.h"

#include <assert.h>

enum {
    // What a first object takes beyond its elements: itself, and for each tree a root and leaves.
    NEW_OBJECT_BYTES = 3 * RUN_MAX_BYTES,
    HUGE_LEAF_OVERHEAD_BYTES = 128,
};

static void clear(struct collection *collection) {
    if (collection->owns_object) {
        object_free(collection->object);
    }
    collection->object = NULL;
    collection->owns_object = false;
    run_open(&collection->packed, collection->type, collection->room, 0);
}

bool collection_open(struct collection *collection, enum item_type type, struct bytes packed,
                     struct object *object) {
    memset(collection, 0, offsetof(struct collection, packed));
    collection->type = type;
    bool is_good = object || !packed.size ||
                   (packed.size <= RUN_MAX_BYTES && run_check(&collection->packed, type, packed));
    if (object || !packed.size || !is_good) {
        clear(collection);
    }
    collection->object = object;
    return is_good;
}

void collection_close(struct collection *collection) {
    clear(collection);
    object_free(collection->before);
    buf_free(&collection->patch);
}

static bool is_borrowed(const struct collection *collection) {
    return collection->object && !collection->owns_object;
}

bool collection_prepare(struct collection *collection, const struct collection_plan *plan) {
    if (!is_borrowed(collection)) {
        return true;
    }
    // Only these changes can fail. A clone would make the others copy every node that they touch.
    if (!collection->before &&
        (plan->largest_bytes + ELEMENT_OVERHEAD_BYTES > TREE_SURE_BYTES ||
         collection_count(collection) + plan->changes > COLLECTION_MAX_ELEMENTS)) {
        collection->before = object_clone(collection->object);
    }
    return buf_reserve(&collection->patch, plan->changes * CHANGE_OVERHEAD_BYTES + plan->bytes);
}

size_t collection_growth(const struct collection *collection, const struct collection_plan *plan) {
    size_t size = plan->bytes + plan->changes * ELEMENT_OVERHEAD_BYTES;
    if (!collection->object && collection_packed(collection).size + size <= RUN_MAX_BYTES &&
        collection->packed.count + plan->changes <= RUN_MAX_ELEMENTS) {
        return size;
    }
    size += size / 4 + HUGE_LEAF_OVERHEAD_BYTES;
    return (collection->type == TYPE_ZSET ? 2 * size : size) +
           (collection->object ? 0 : NEW_OBJECT_BYTES);
}

void collection_undo(struct collection *collection) {
    if (is_borrowed(collection) && collection->before) {
        struct object changed = *collection->object;
        *collection->object = *collection->before;
        *collection->before = changed;
    }
}

// The change that adds an element after those that a collection of this type has.
static struct change addition(enum item_type type, size_t count, struct element element) {
    return (struct change){type == TYPE_LIST ? CHANGE_INSERT : CHANGE_PUT, count, 0, element};
}

static void unpack(struct collection *collection) {
    struct object *object = object_new(collection->type);
    for (size_t rank = 0; rank < collection->packed.count; rank++) {
        struct change change = addition(collection->type, rank, collection_at(collection, rank));
        object_change(object, &change);
    }
    collection->object = object;
    collection->owns_object = true;
}

static void apply(struct collection *collection, const struct change *change) {
    if (collection->failed) {
        return;
    }
    collection->changed = true;
    if (!collection->object) {
        if (packed_change(collection, change)) {
            return;
        }
        unpack(collection);
    }
    if (is_borrowed(collection)) {
        patch_append(&collection->patch, collection->type, change);
    }
    collection->failed = collection->patch.failed || !object_change(collection->object, change);
}

bool collection_put(struct collection *collection, const struct element *element) {
    size_t count = collection_count(collection);
    assert(collection->type != TYPE_LIST);
    apply(collection, &(struct change){.kind = CHANGE_PUT, .element = *element});
    return collection_count(collection) > count;
}

bool collection_remove(struct collection *collection, struct bytes name) {
    struct element found;
    size_t rank = 0;
    bool is_there = collection_find(collection, name, &found, &rank);
    collection_cut(collection, rank, is_there);
    return is_there;
}

void collection_insert(struct collection *collection, size_t rank, struct bytes name) {
    assert(collection->type == TYPE_LIST);
    assert(collection->failed || rank <= collection_count(collection));
    apply(collection, &(struct change){.kind = CHANGE_INSERT, .rank = rank, .element.name = name});
}

void collection_replace(struct collection *collection, size_t rank, struct bytes name) {
    assert(collection->type == TYPE_LIST);
    assert(collection->failed || rank < collection_count(collection));
    apply(collection, &(struct change){.kind = CHANGE_REPLACE, .rank = rank, .element.name = name});
}

void collection_cut(struct collection *collection, size_t rank, size_t count) {
    if (!count || collection->failed) {
        return;
    }
    assert(rank + count <= collection_count(collection));
    if (count == collection_count(collection)) {
        collection->changed = true;
        clear(collection);
    } else {
        apply(collection, &(struct change){.kind = CHANGE_CUT, .rank = rank, .count = count});
    }
}

static void pack(struct collection *collection) {
    struct walk walk;
    collection_walk(collection, &walk, 0, collection_count(collection), false);
    struct object *owned = collection->owns_object ? collection->object : NULL;
    collection->owns_object = false;
    clear(collection);
    for (struct element element; walk_next(&walk, &element);) {
        struct change change = addition(collection->type, collection->packed.count, element);
        packed_change(collection, &change);
    }
    object_free(owned);
}

enum collection_form collection_settle(struct collection *collection) {
    if (collection->object && collection_count(collection) < RUN_MAX_ELEMENTS / 2 &&
        collection_element_bytes(collection) < RUN_MAX_BYTES / 2) {
        pack(collection);
    }
    if (collection->object) {
        return collection->owns_object ? COLLECTION_CREATED : COLLECTION_PATCHED;
    }
    return collection->packed.count ? COLLECTION_PACKED : COLLECTION_EMPTY;
}

struct object *collection_take_object(struct collection *collection) {
    assert(collection->owns_object);
    collection->owns_object = false;
    return collection->object;
}
