// Random changes to each type, against an array, as a collection grows and shrinks through both
// of its forms. Its copy and its clones are checked too.
#include "common/rng.h"
#include "common/util.h"
#include "tests/unit/collection/stored.h"
#include "tests/unit/unit.h"

#include <math.h>
#include <stdio.h>

enum {
    MOST = 6000,
    NAMES = 4 * MOST,
    TEXT_BYTES = 20000,
};

// Names and values are made from numbers.
struct entry {
    unsigned name, value;
};

struct trial {
    struct rng rng;
    struct stored stored;
    struct collection collection;
    struct entry entries[MOST + 64]; // in order, for a list or a sorted set
    size_t count;
    unsigned long_one_in; // how rare a long name or value is
};

// A few digits, and for some numbers much padding.
static struct bytes text_of(const struct trial *trial, unsigned number, char *room) {
    static const size_t PADDINGS[] = {130, 400, 900, 1100, 3000, 17000};
    size_t size = number ? (size_t)sprintf(room, "%05u", number) : 0;
    if (number % trial->long_one_in == 1) {
        size_t padding = PADDINGS[number / trial->long_one_in % COUNT_OF(PADDINGS)];
        memset(room + size, 'x', padding);
        size += padding;
    }
    return bytes_of(room, size);
}

static double score_of(struct entry entry) {
    static const double COMMON[] = {-INFINITY, -1.5, -0.0, 0, 7, INFINITY};
    return entry.value % 2 ? COMMON[entry.value / 2 % COUNT_OF(COMMON)] : entry.value / 3.0 - 99;
}

// It lasts until the next call.
static struct element element_of(const struct trial *trial, struct entry entry) {
    static char name[TEXT_BYTES];
    static char value[TEXT_BYTES];
    struct element element = {.name = text_of(trial, entry.name, name)};
    if (trial->stored.type == TYPE_HASH) {
        element.value = text_of(trial, entry.value, value);
    } else if (trial->stored.type == TYPE_ZSET) {
        element.score = score_of(entry);
    }
    return element;
}

static bool is_entry(const struct trial *trial, struct element found, struct entry entry) {
    struct element wanted = element_of(trial, entry);
    return bytes_equal(found.name, wanted.name) && bytes_equal(found.value, wanted.value) &&
           found.score == wanted.score && !signbit(found.score) == !signbit(wanted.score);
}

static void model_splice(struct trial *trial, size_t at, size_t removed,
                         const struct entry *added) {
    struct entry *place = trial->entries + at;
    memmove(place + (added != NULL), place + removed,
            (trial->count - at - removed) * sizeof *place);
    if (added) {
        *place = *added;
    }
    trial->count += (added != NULL) - removed;
}

static bool model_remove(struct trial *trial, unsigned name) {
    for (size_t i = 0; i < trial->count; i++) {
        if (trial->entries[i].name == name) {
            model_splice(trial, i, 1, NULL);
            return true;
        }
    }
    return false;
}

static bool is_ordered(const struct trial *trial) {
    return trial->stored.type == TYPE_LIST || trial->stored.type == TYPE_ZSET;
}

static void add(struct trial *trial) {
    struct entry entry = {(unsigned)rng_below(&trial->rng, NAMES),
                          (unsigned)rng_below(&trial->rng, NAMES)};
    size_t at = rng_below(&trial->rng, trial->count + 1);
    bool replaces = at < trial->count && !rng_below(&trial->rng, 4);
    if (trial->stored.type == TYPE_LIST) {
        size_t places[] = {at, at, 0, trial->count};
        at = replaces ? at : places[rng_below(&trial->rng, COUNT_OF(places))];
        (replaces ? collection_replace : collection_insert)(&trial->collection, at,
                                                            element_of(trial, entry).name);
        model_splice(trial, at, replaces, &entry);
        return;
    }
    entry.name = replaces ? trial->entries[at].name : entry.name;
    struct element element = element_of(trial, entry);
    CU_ASSERT_EQUAL(collection_put(&trial->collection, &element), !model_remove(trial, entry.name));
    for (at = 0; at < trial->count; at++) {
        double other = score_of(trial->entries[at]);
        if (other == score_of(entry) ? trial->entries[at].name > entry.name
                                     : other > score_of(entry)) {
            break;
        }
    }
    model_splice(trial, at, 0, &entry);
}

static void take_away(struct trial *trial) {
    size_t at = rng_below(&trial->rng, trial->count);
    if (is_ordered(trial) && (trial->stored.type == TYPE_LIST || rng_below(&trial->rng, 2))) {
        size_t most = rng_below(&trial->rng, 300) ? 2 : trial->count / 2 + 1;
        size_t count = 1 + rng_below(&trial->rng, MIN_OF(most, trial->count - at));
        collection_cut(&trial->collection, at, count);
        model_splice(trial, at, count, NULL);
        return;
    }
    unsigned name = trial->entries[at].name + !rng_below(&trial->rng, 8);
    struct element element = element_of(trial, (struct entry){.name = name});
    CU_ASSERT_EQUAL(collection_remove(&trial->collection, element.name), model_remove(trial, name));
}

static void check_score_ranks(struct trial *trial) {
    double score = score_of((struct entry){.value = (unsigned)rng_below(&trial->rng, NAMES)});
    size_t below = 0;
    size_t not_above = 0;
    for (size_t i = 0; i < trial->count; i++) {
        below += score_of(trial->entries[i]) < score;
        not_above += score_of(trial->entries[i]) <= score;
    }
    CU_ASSERT_EQUAL(collection_rank_of_score(&trial->collection, score, false), below);
    CU_ASSERT_EQUAL(collection_rank_of_score(&trial->collection, score, true), not_above);
}

static void check_all(struct trial *trial) {
    const struct collection *collection = &trial->collection;
    CU_ASSERT_FATAL(collection_count(collection) == trial->count);
    size_t size = 0;
    bool good = true;
    struct element found;
    for (size_t i = 0; i < trial->count; i++) {
        struct element wanted = element_of(trial, trial->entries[i]);
        size_t rank = i;
        size += element_size(collection->type, &wanted);
        good &= collection->type == TYPE_LIST ||
                collection_find(collection, wanted.name, &found, &rank);
        good &= (rank == i || !is_ordered(trial)) &&
                is_entry(trial, collection_at(collection, rank), trial->entries[i]);
    }
    CU_ASSERT_EQUAL(collection_element_bytes(collection), size);
    struct walk walk;
    bool backwards = rng_below(&trial->rng, 2);
    size_t first = rng_below(&trial->rng, trial->count + 1);
    size_t seen = 0;
    collection_walk(collection, &walk, first, trial->count - first, backwards);
    for (; walk_next(&walk, &found); seen++) {
        size_t rank = backwards ? trial->count - 1 - seen : first + seen;
        good &= bytes_equal(found.name, collection_at(collection, rank).name);
    }
    CU_ASSERT(good && seen == trial->count - first);
    if (collection->type == TYPE_ZSET) {
        check_score_ranks(trial);
    }
}

// Changes the collection until it has `target` elements. A clone from before must not notice.
static void move_to(struct trial *trial, size_t target) {
    struct stored *stored = &trial->stored;
    struct object *clone = stored->object ? object_clone(stored->object) : NULL;
    struct object *before = clone ? stored_transfer(clone, stored->type, 5000) : NULL;
    bool grows = trial->count < target;
    while (grows ? trial->count < target : trial->count > target) {
        stored_open(stored, &trial->collection);
        for (uint64_t left = 1 + rng_below(&trial->rng, 3); left; left--) {
            bool adds = !trial->count || (rng_below(&trial->rng, 10) != 0) == grows;
            (adds ? add : take_away)(trial);
        }
        if (!rng_below(&trial->rng, 1 + trial->count / 8)) {
            check_all(trial);
        }
        stored_commit(stored, &trial->collection);
    }
    CU_ASSERT(!stored->object || object_equal(stored->object, stored->copy));
    CU_ASSERT(!clone || object_equal(clone, before));
    CU_ASSERT(!clone || !stored->object || !object_equal(clone, stored->object));
    CU_ASSERT(trial->count <= RUN_MAX_ELEMENTS || stored->object);
    object_free(clone);
    object_free(before);
}

static void run_trials(enum item_type type) {
    static const size_t TARGETS[] = {100, 3, 300, 20, 1500, 700, MOST, 2000, 2500, 0};
    static const unsigned LONG_ONE_IN[] = {NAMES, 40, 3};
    struct trial *trial = must_calloc(1, sizeof *trial);
    trial->rng.state = unit_seed();
    trial->stored.type = type;
    for (size_t i = 0; i < COUNT_OF(LONG_ONE_IN); i++) {
        trial->long_one_in = LONG_ONE_IN[i];
        for (size_t j = 0; j < COUNT_OF(TARGETS); j++) {
            move_to(trial, TARGETS[j] / (i + 1));
        }
        CU_ASSERT(!trial->stored.object && !trial->stored.packed.size);
    }
    stored_free(&trial->stored);
    free(trial);
}

static void hashes(void) {
    run_trials(TYPE_HASH);
}

static void sets(void) {
    run_trials(TYPE_SET);
}

static void sorted_sets(void) {
    run_trials(TYPE_ZSET);
}

static void lists(void) {
    run_trials(TYPE_LIST);
}

UNIT_MAIN("collection model", UNIT(hashes), UNIT(sets), UNIT(sorted_sets), UNIT(lists))
