// The ranges of lists and sorted sets, from their arguments to the ranks that they cover.
// A function that returns false has written the error reply.
#pragma once

#include "server/collection/collection.h"
#include "server/command/arguments.h"

// The variant of a command that takes a range. With neither of the first two it goes by rank.
enum range_form {
    RANGE_BY_SCORE = 1 << 0,
    RANGE_BY_NAME = 1 << 1,
    RANGE_REVERSED = 1 << 2,
    RANGE_CHOSEN = 1 << 3, // the options BYSCORE, BYLEX and REV may set those three
    RANGE_STORED = 1 << 4, // there is no WITHSCORES
};

struct range_end {
    int64_t rank; // from the end if negative
    double score;
    struct bytes name; // borrowed from the arguments
    int infinity;      // -1 or 1 for a name of - or +
    bool is_excluded;
};

struct range {
    unsigned form;
    struct range_end low, high;
    int64_t offset, limit; // of LIMIT; a negative limit is none
    bool with_scores;
};

// The elements that a range covers, in the collection's own order.
struct span {
    size_t rank, count;
};

// Reads the first two arguments as a range's ends, and any others as its options.
bool range_parse(const struct arguments *args, unsigned form, struct range *range);

struct span range_resolve(const struct range *range, const struct collection *collection);
