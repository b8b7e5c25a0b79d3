// Keeps a small collection as one run, in the order that Redis shows for a small one.
#include "server/collection/packed.h"

bool packed_find(const struct run *run, struct bytes name, size_t *rank) {
    for (size_t i = 0; i < run->count; i++) {
        if (bytes_equal(run_name(run, i), name)) {
            *rank = i;
            return true;
        }
    }
    return false;
}

// An order of all names that is numeric among integers, without parsing them.
static bool member_precedes(struct bytes a, struct bytes b) {
    bool a_is_negative = bytes_start_with(a, "-");
    if (a_is_negative != bytes_start_with(b, "-")) {
        return a_is_negative;
    }
    bool is_shorter = a.size == b.size ? element_compare_names(a, b) < 0 : a.size < b.size;
    return is_shorter != a_is_negative;
}

static bool precedes(enum item_type type, const struct element *a, const struct element *b) {
    return type == TYPE_SET ? member_precedes(a->name, b->name) : element_precedes(a, b);
}

// The rank of a new element. A hash keeps the order of adding, so there it is the end.
static size_t place_for(const struct collection *collection, const struct element *element) {
    size_t high = collection->packed.count;
    size_t low = collection->type == TYPE_HASH ? high : 0;
    while (low < high) {
        size_t middle = (low + high) / 2;
        struct element other = run_element(&collection->packed, collection->type, middle);
        if (precedes(collection->type, &other, element)) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static bool has_room(const struct collection *collection, size_t rank, size_t removed,
                     const struct element *added) {
    const struct run *run = &collection->packed;
    size_t kept = run->starts[run->count] - (run->starts[rank + removed] - run->starts[rank]);
    return run->count - removed < RUN_MAX_ELEMENTS &&
           kept + element_size(collection->type, added) <= RUN_MAX_BYTES;
}

// Puts `added`, unless it is NULL, in place of `removed` elements.
static void splice(struct collection *collection, size_t rank, size_t removed,
                   const struct element *added) {
    struct run *run = &collection->packed;
    uint32_t start = run->starts[rank];
    uint32_t old_end = run->starts[rank + removed];
    uint32_t new_end = start + (added ? (uint32_t)element_size(collection->type, added) : 0);
    if (run->data != collection->room) {
        memcpy(collection->room, run->data, start);
    }
    memmove(collection->room + new_end, run->data + old_end, run->starts[run->count] - old_end);
    run->data = collection->room;
    if (added) {
        element_write(collection->type, collection->room + start, added);
    }
    size_t later = run->count - rank - removed;
    uint32_t *starts = run->starts + rank + (added != NULL);
    memmove(starts, run->starts + rank + removed, (later + 1) * sizeof *starts);
    for (size_t i = 0; i <= later; i++) {
        starts[i] += new_end - old_end;
    }
    run->count = (uint32_t)(rank + (added != NULL) + later);
}

bool packed_change(struct collection *collection, const struct change *change) {
    const struct element *element = &change->element;
    size_t rank = change->rank;
    if (change->kind == CHANGE_CUT) {
        splice(collection, rank, change->count, NULL);
        return true;
    }
    bool is_put = change->kind == CHANGE_PUT;
    bool replaces = is_put ? packed_find(&collection->packed, element->name, &rank)
                           : change->kind == CHANGE_REPLACE;
    if (!has_room(collection, rank, replaces, element)) {
        return false;
    }
    if (replaces && collection->type == TYPE_ZSET) {
        splice(collection, rank, 1, NULL);
        replaces = false;
    }
    splice(collection, is_put && !replaces ? place_for(collection, element) : rank, replaces,
           element);
    return true;
}
