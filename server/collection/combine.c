// Combines collections an element at a time, so that the work can pause anywhere.
#include "server/collection/combine.h"

#include <math.h>
#include <stdlib.h>

enum {
    // Work is counted in bytes of names, and each search costs this many more.
    SEARCH_WORK = 1024,
    WORK_BETWEEN_PAUSES = 128 * SEARCH_WORK,
};

static bool charge(struct combination *combination, const struct element *element) {
    combination->work += SEARCH_WORK + element->name.size;
    if (combination->work < WORK_BETWEEN_PAUSES) {
        return true;
    }
    combination->work = 0;
    return combination->keep_going(combination->context);
}

// The size that orders the sources. It may be more than `collection` has: see `whole_count`.
static size_t count_of(const struct combine_source *source) {
    if (source->whole_count) {
        return source->whole_count;
    }
    return source->collection ? collection_count(source->collection) : 0;
}

static void start_walk(const struct combine_source *source, struct walk *walk) {
    walk->left = 0;
    if (source->collection) {
        collection_walk(source->collection, walk, 0, collection_count(source->collection), false);
    }
}

// NaN if an infinity meets a zero.
static double weighted(const struct combine_source *source, const struct element *element) {
    return source->weight * (source->collection->type == TYPE_ZSET ? element->score : 1);
}

static double or_zero(double score) {
    return isnan(score) ? 0 : score;
}

static double aggregate(const struct combination *combination, double so_far, double score) {
    if (combination->aggregate == AGGREGATE_SUM) {
        return or_zero(so_far + score);
    }
    bool wins = combination->aggregate == AGGREGATE_MIN ? score < so_far : score > so_far;
    return wins ? score : so_far;
}

static bool add_all(struct combination *combination, const struct combine_source *source) {
    struct walk walk;
    start_walk(source, &walk);
    for (struct element element, old; walk_next(&walk, &element);) {
        element.score = or_zero(weighted(source, &element));
        if (combination->result->type == TYPE_ZSET &&
            collection_find(combination->result, element.name, &old, NULL)) {
            element.score = aggregate(combination, old.score, element.score);
        }
        collection_put(combination->result, &element);
        if (!charge(combination, &element)) {
            return false;
        }
    }
    return true;
}

static bool remove_all(struct combination *combination, const struct combine_source *source) {
    struct walk walk;
    start_walk(source, &walk);
    for (struct element element; walk_next(&walk, &element);) {
        collection_remove(combination->result, element.name);
        if (!charge(combination, &element)) {
            return false;
        }
    }
    return true;
}

// Keeps the members of the first source that are in all of the sources from `first_other` on, or
// for a difference in none of them.
static bool filter(struct combination *combination, size_t first_other) {
    const struct combine_source *sources = combination->sources;
    bool wants_present = combination->kind == COMBINE_INTERSECTION;
    struct walk walk;
    start_walk(sources, &walk);
    for (struct element element, other; walk_next(&walk, &element);) {
        element.score = or_zero(weighted(sources, &element));
        bool is_kept = true;
        for (size_t i = first_other; is_kept && i < combination->source_count; i++) {
            is_kept =
                collection_find(sources[i].collection, element.name, &other, NULL) == wants_present;
            if (is_kept && wants_present) {
                element.score =
                    aggregate(combination, element.score, weighted(&sources[i], &other));
            }
            if (!charge(combination, &element)) {
                return false;
            }
        }
        if (is_kept && combination->result) {
            collection_put(combination->result, &element);
        } else if (is_kept && ++combination->count == combination->limit) {
            break;
        }
        if (!charge(combination, &element)) {
            return false;
        }
    }
    return true;
}

static int compare_sizes(const void *a, const void *b) {
    const struct combine_source *left = a;
    const struct combine_source *right = b;
    if (count_of(left) != count_of(right)) {
        return count_of(left) < count_of(right) ? -1 : 1;
    }
    return (left->place > right->place) - (left->place < right->place);
}

// A source that is smaller than the first is cheaper to walk than to search.
static bool subtract(struct combination *combination) {
    const struct combine_source *sources = combination->sources;
    size_t smaller_end = 1;
    while (smaller_end < combination->source_count &&
           count_of(&sources[smaller_end]) < count_of(sources)) {
        smaller_end++;
    }
    bool goes_on = filter(combination, smaller_end);
    for (size_t i = 1; goes_on && i < smaller_end; i++) {
        goes_on = remove_all(combination, &sources[i]);
    }
    return goes_on;
}

bool combine(struct combination *combination) {
    struct combine_source *sources = combination->sources;
    for (size_t i = 0; i < combination->source_count; i++) {
        sources[i].place = i;
    }
    // Smallest first. That is also the order in which Redis adds scores, so sums round alike.
    size_t fixed = combination->kind == COMBINE_DIFFERENCE;
    qsort(sources + fixed, combination->source_count - fixed, sizeof *sources, compare_sizes);
    if (combination->kind != COMBINE_UNION) {
        return fixed ? subtract(combination) : filter(combination, 1);
    }
    bool goes_on = true;
    for (size_t i = 0; goes_on && i < combination->source_count; i++) {
        goes_on = add_all(combination, &sources[i]);
    }
    return goes_on;
}
