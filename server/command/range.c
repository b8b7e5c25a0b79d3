// Parses ranges, and finds them in a collection.
#include "server/command/range.h"

#include "common/util.h"

static bool goes_by_rank(const struct range *range) {
    return !(range->form & (RANGE_BY_SCORE | RANGE_BY_NAME));
}

static bool parse_options(const struct arguments *args, struct range *range) {
    for (size_t i = 2; i < args->count; i++) {
        bool may_choose = range->form & RANGE_CHOSEN;
        if (!(range->form & RANGE_STORED) && argument_is(args, i, "withscores")) {
            range->with_scores = true;
        } else if (i + 2 < args->count && argument_is(args, i, "limit")) {
            if (!argument_integer(args, i + 1, &range->offset) ||
                !argument_integer(args, i + 2, &range->limit)) {
                return false;
            }
            i += 2;
        } else if (may_choose && !(range->form & RANGE_REVERSED) && argument_is(args, i, "rev")) {
            range->form |= RANGE_REVERSED;
        } else if (may_choose && goes_by_rank(range) && argument_is(args, i, "byscore")) {
            range->form |= RANGE_BY_SCORE;
        } else if (may_choose && goes_by_rank(range) && argument_is(args, i, "bylex")) {
            range->form |= RANGE_BY_NAME;
        } else {
            return arguments_fail_syntax(args);
        }
    }
    if (range->limit != -1 && goes_by_rank(range)) {
        return arguments_fail(args, "syntax error, LIMIT is only supported in combination with "
                                    "either BYSCORE or BYLEX");
    }
    return !(range->with_scores && range->form & RANGE_BY_NAME) ||
           arguments_fail(args, "syntax error, WITHSCORES not supported in combination with BYLEX");
}

static bool parse_end(const struct arguments *args, size_t index, unsigned form,
                      struct range_end *end) {
    struct bytes text = args->at[index];
    end->is_excluded = bytes_start_with(text, "(");
    if (form & RANGE_BY_SCORE) {
        return arguments_parse_bound(bytes_after(text, end->is_excluded), &end->score) ||
               arguments_fail(args, "min or max is not a float");
    }
    if (!(form & RANGE_BY_NAME)) {
        return argument_integer(args, index, &end->rank);
    }
    if (end->is_excluded || bytes_start_with(text, "[")) {
        end->name = bytes_after(text, 1);
        return true;
    }
    end->infinity = argument_is(args, index, "+") - argument_is(args, index, "-");
    return end->infinity || arguments_fail(args, "min or max not valid string range item");
}

bool range_parse(const struct arguments *args, unsigned form, struct range *range) {
    *range = (struct range){.form = form, .limit = -1};
    if (!parse_options(args, range)) {
        return false;
    }
    bool high_is_first = range->form & RANGE_REVERSED && !goes_by_rank(range);
    return parse_end(args, high_is_first, range->form, &range->low) &&
           parse_end(args, !high_is_first, range->form, &range->high);
}

static struct span resolve_ranks(const struct range *range, int64_t count) {
    int64_t first = range->low.rank < 0 ? MAX_OF(range->low.rank + count, 0) : range->low.rank;
    int64_t last = range->high.rank < 0 ? range->high.rank + count : range->high.rank;
    last = MIN_OF(last, count - 1);
    if (first > last) {
        return (struct span){0};
    }
    return (struct span){(size_t)(range->form & RANGE_REVERSED ? count - 1 - last : first),
                         (size_t)(last - first + 1)};
}

static size_t rank_of(const struct range *range, const struct range_end *end, bool or_equal,
                      const struct collection *collection) {
    if (range->form & RANGE_BY_SCORE) {
        return collection_rank_of_score(collection, end->score, or_equal);
    }
    if (end->infinity) {
        return end->infinity < 0 ? 0 : collection_count(collection);
    }
    return collection_rank_of_name(collection, end->name, or_equal);
}

struct span range_resolve(const struct range *range, const struct collection *collection) {
    if (goes_by_rank(range)) {
        return resolve_ranks(range, (int64_t)collection_count(collection));
    }
    size_t first = rank_of(range, &range->low, range->low.is_excluded, collection);
    size_t end = rank_of(range, &range->high, !range->high.is_excluded, collection);
    // As unsigned numbers, a negative offset skips everything and a negative limit nothing.
    if (first >= end || (uint64_t)range->offset >= end - first) {
        return (struct span){0};
    }
    size_t skipped = (size_t)range->offset;
    size_t count = MIN_OF(end - first - skipped, (uint64_t)range->limit);
    return (struct span){range->form & RANGE_REVERSED ? end - skipped - count : first + skipped,
                         count};
}
