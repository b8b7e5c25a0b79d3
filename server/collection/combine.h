// The union, intersection and difference of sets and sorted sets. A set's members score 1.
#pragma once

#include "server/collection/collection.h"

enum combine_kind {
    COMBINE_UNION,
    COMBINE_INTERSECTION,
    COMBINE_DIFFERENCE, // the first, without the members of the others
};

// How the scores of a member that is in several sources become one.
enum combine_aggregate {
    AGGREGATE_SUM,
    AGGREGATE_MIN,
    AGGREGATE_MAX,
};

struct combine_source {
    const struct collection *collection; // borrowed; NULL for an empty one
    double weight;                       // multiplies its scores
    // Unless 0, `collection` has only the members that the smallest source of an intersection, or
    // the first of a difference, has too; and this is the size of the whole.
    size_t whole_count;
    size_t place; // combine's own
};

// It borrows what it points to.
struct combination {
    enum combine_kind kind;
    enum combine_aggregate aggregate;
    struct combine_source *sources; // at least one; combine reorders them
    size_t source_count;

    // An empty set or sorted set, for the members. If NULL, those of an intersection are only
    // counted, up to `limit` unless that is 0.
    struct collection *result;
    size_t limit;
    size_t count;

    // Called after every little while. Returns false to stop the work.
    bool (*keep_going)(void *context);
    void *context;
    size_t work; // combine's own
};

// Returns false if it was stopped. Check `result->failed` too.
bool combine(struct combination *combination);
