// The commands that several types of collection have in common.
#include "common/util.h"
#include "server/collection/sample.h"
#include "server/command/collection_call.h"
#include "server/command/glob.h"

#include <inttypes.h>

enum {
    SCAN_DEFAULT_COUNT = 10,
    // Each pick is a search, during which the slot stays locked.
    MOST_REPEATING_PICKS = 1000 * 1000,
};

void elements_count(struct call *call) {
    if (call_open(call)) {
        call_reply_integer(call, call_count(call));
    }
}

static bool open_for_names(struct call *call) {
    if (call->variant == EACH) {
        resp_put_array(&call->reply, call->args.count);
    }
    return call_open(call);
}

void elements_exists(struct call *call) {
    if (!open_for_names(call)) {
        return;
    }
    for (size_t i = 0; i < call->args.count; i++) {
        struct element found;
        call_reply_integer(call,
                           collection_find(&call->collection, call->args.at[i], &found, NULL));
    }
}

void elements_get(struct call *call) {
    if (!open_for_names(call)) {
        return;
    }
    for (size_t i = 0; i < call->args.count; i++) {
        struct element found;
        if (collection_find(&call->collection, call->args.at[i], &found, NULL)) {
            listing_add(&call->listing, call->collection.type, SHOW_VALUE, &found);
        } else {
            call_reply_null(call);
        }
    }
}

static void add_span(struct call *call, struct span span, bool backwards,
                     enum listing_shape shape) {
    struct walk walk;
    collection_walk(&call->collection, &walk, span.rank, span.count, backwards);
    listing_add_walk(&call->listing, shape, &walk);
}

void elements_all(struct call *call) {
    if (!call_open(call)) {
        return;
    }
    size_t count = call_count(call);
    if (call->collection.type == TYPE_SET) {
        resp_put_set(&call->reply, call->listing.resp3, count);
    } else if (call->variant == SHOW_BOTH) {
        resp_put_map(&call->reply, call->listing.resp3, count);
    } else {
        resp_put_array(&call->reply, count);
    }
    add_span(call, (struct span){0, count}, false, (enum listing_shape)call->variant);
}

void elements_range(struct call *call) {
    struct range range;
    if (range_parse(&call->args, call->variant, &range) && call_open(call)) {
        struct span span = range_resolve(&range, &call->collection);
        enum listing_shape shape = range.with_scores ? SHOW_PAIR : SHOW_NAME;
        listing_open(&call->listing, shape, span.count);
        add_span(call, span, range.form & RANGE_REVERSED, shape);
    }
}

void elements_pop(struct call *call, size_t count, enum listing_shape shape) {
    bool from_end = call->variant & FROM_END;
    struct span span = {from_end ? call_count(call) - count : 0, count};
    add_span(call, span, from_end, shape);
    if (count && call_prepare(call, (struct collection_plan){.changes = 1})) {
        collection_cut(&call->collection, span.rank, span.count);
    }
}

void elements_remove(struct call *call) {
    if (!call_open(call) ||
        !call_prepare(call, (struct collection_plan){.changes = call->args.count})) {
        return;
    }
    size_t removed = 0;
    for (size_t i = 0; i < call->args.count; i++) {
        removed += collection_remove(&call->collection, call->args.at[i]);
    }
    call_reply_integer(call, removed);
}

static bool parse_scan_options(const struct arguments *args, int64_t *count,
                               const struct bytes **pattern) {
    for (size_t i = 1; i < args->count; i += 2) {
        bool is_count = argument_is(args, i, "count");
        if (i + 1 == args->count || !(is_count || argument_is(args, i, "match"))) {
            return arguments_fail_syntax(args);
        }
        if (!is_count) {
            *pattern = &args->at[i + 1];
        } else if (!argument_integer(args, i + 1, count)) {
            return false;
        } else if (*count < 1) {
            return arguments_fail_syntax(args);
        }
    }
    if (*pattern && (*pattern)->size > GLOB_MAX_PATTERN_BYTES) {
        resp_put_error(args->errors, "ERR a pattern may have at most %d bytes",
                       GLOB_MAX_PATTERN_BYTES);
        return false;
    }
    return true;
}

void elements_scan(struct call *call) {
    uint64_t cursor = 0;
    int64_t count = SCAN_DEFAULT_COUNT;
    const struct bytes *pattern = NULL;
    if (!argument_cursor(&call->args, 0, &cursor) || !call_open(call) ||
        (call->item && !parse_scan_options(&call->args, &count, &pattern))) {
        return;
    }
    struct glob *glob = pattern ? glob_new(*pattern, false) : NULL;
    call->reply.failed |= pattern && !glob;
    struct walk walk;
    resp_put_array(&call->reply, 2);
    resp_put_decimal(&call->reply,
                     (int64_t)collection_scan(&call->collection, &walk, cursor, (size_t)count));
    enum listing_shape shape = walk.type == TYPE_SET ? SHOW_NAME : SHOW_STRINGS;
    size_t start = call->reply.size;
    size_t strings = 0;
    bool goes_on = true;
    for (struct element element; goes_on && walk_next(&walk, &element);) {
        if (!glob || glob_matches(glob, element.name)) {
            goes_on = listing_add(&call->listing, walk.type, shape, &element);
            strings += shape == SHOW_NAME ? 1 : 2;
        }
    }
    resp_wrap_in_array(&call->reply, start, strings);
    free(glob);
}

static bool add_at(struct call *call, size_t rank, enum listing_shape shape) {
    struct element element = collection_at(&call->collection, rank);
    return listing_add(&call->listing, call->collection.type, shape, &element);
}

uint32_t *elements_sample(struct call *call, size_t count, enum listing_shape shape) {
    uint32_t *ranks = sample_ranks(call->exec->random, call_count(call), count);
    call->reply.failed |= !ranks;
    for (size_t i = 0; ranks && i < count && add_at(call, ranks[i], shape); i++) {
    }
    return ranks;
}

static void add_repeating_picks(struct call *call, size_t count, enum listing_shape shape) {
    for (size_t i = 0;
         i < count && add_at(call, rng_below(call->exec->random, call_count(call)), shape); i++) {
    }
}

static bool parse_random(const struct call *call, int64_t *count) {
    const struct arguments *args = &call->args;
    enum item_type type = call->collection.type;
    if (type == TYPE_SET && args->count > 1) {
        return arguments_fail_syntax(args);
    }
    if (!argument_integer(args, 0, count)) {
        return false;
    }
    if (*count == INT64_MIN) {
        resp_put_error(args->errors,
                       "ERR value is out of range, value must between %" PRId64 " and %" PRId64,
                       -INT64_MAX, INT64_MAX);
        return false;
    }
    if (args->count == 1) {
        return true;
    }
    if (args->count > 2 || !argument_is(args, 1, type == TYPE_HASH ? "withvalues" : "withscores")) {
        return arguments_fail_syntax(args);
    }
    return imaxabs(*count) <= INT64_MAX / 2 || arguments_fail(args, "value is out of range");
}

void elements_random(struct call *call) {
    int64_t wanted = 0;
    if ((call->args.count && !parse_random(call, &wanted)) || !call_open(call)) {
        return;
    }
    size_t total = call_count(call);
    enum listing_shape shape = call->args.count > 1 ? SHOW_PAIR : SHOW_NAME;
    if (!call->args.count && !total) {
        call_reply_null(call);
    } else if (!call->args.count) {
        add_repeating_picks(call, 1, shape);
    } else if (!total || wanted >= (int64_t)total) {
        listing_open(&call->listing, shape, total);
        add_span(call, (struct span){0, total}, false, shape);
    } else if (wanted >= 0) {
        listing_open(&call->listing, shape, (size_t)wanted);
        free(elements_sample(call, (size_t)wanted, shape));
    } else if (-wanted > MOST_REPEATING_PICKS) {
        resp_put_error(&call->reply,
                       "ERR value is out of range: a negative count may ask for at "
                       "most %d elements",
                       MOST_REPEATING_PICKS);
    } else {
        listing_open(&call->listing, shape, (size_t)-wanted);
        add_repeating_picks(call, (size_t)-wanted, shape);
    }
}
