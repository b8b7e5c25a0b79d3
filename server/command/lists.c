// The commands that only lists have.
#include "common/util.h"
#include "server/command/collection_call.h"

void list_push(struct call *call) {
    if (!call_open(call) || !call_prepare(call, call_plan(call, call->args.count, 0))) {
        return;
    }
    if (call->item || !(call->variant & LIST_MUST_EXIST)) {
        for (size_t i = 0; i < call->args.count; i++) {
            collection_insert(&call->collection, call->variant & FROM_END ? call_count(call) : 0,
                              call->args.at[i]);
        }
    }
    call_reply_integer(call, call_count(call));
}

void list_pop(struct call *call) {
    int64_t wanted = 1;
    if (call->args.count > 1) {
        call_fail_arity(call);
        return;
    }
    if ((call->args.count && !argument_count(&call->args, 0, &wanted)) || !call_open(call)) {
        return;
    }
    size_t count = MIN_OF((size_t)wanted, call_count(call));
    if (!call_count(call)) {
        (call->args.count ? resp_put_null_array : resp_put_null)(&call->reply, call->listing.resp3);
    } else if (call->args.count) {
        resp_put_array(&call->reply, count);
    }
    elements_pop(call, count, SHOW_NAME);
}

void list_trim(struct call *call) {
    struct range range;
    if (!range_parse(&call->args, 0, &range) || !call_open(call)) {
        return;
    }
    struct span kept = range_resolve(&range, &call->collection);
    size_t end = kept.rank + kept.count;
    buf_append_text(&call->reply, "+OK\r\n");
    if (kept.count < call_count(call) &&
        call_prepare(call, (struct collection_plan){.changes = 2})) {
        collection_cut(&call->collection, end, call_count(call) - end);
        collection_cut(&call->collection, 0, kept.rank);
    }
}

// Reads the first argument as an index. One outside the list gives a rank that it does not have.
static bool read_index(struct call *call, size_t *rank) {
    int64_t index = 0;
    bool is_number = argument_integer(&call->args, 0, &index);
    *rank = (size_t)index + (index < 0 ? call_count(call) : 0);
    return is_number;
}

void list_get(struct call *call) {
    size_t rank = 0;
    if (!call_open(call) || (call->item && !read_index(call, &rank))) {
        return;
    }
    if (rank < call_count(call)) {
        struct element element = collection_at(&call->collection, rank);
        listing_add(&call->listing, TYPE_LIST, SHOW_NAME, &element);
    } else {
        call_reply_null(call);
    }
}

void list_set(struct call *call) {
    size_t rank = 0;
    if (!call_open(call) || (call->item && !read_index(call, &rank))) {
        return;
    }
    if (rank >= call_count(call)) {
        arguments_fail(&call->args, call->item ? "index out of range" : op_status_text(OP_MISS));
    } else if (call_prepare(call, call_plan(call, 1, 1))) {
        collection_replace(&call->collection, rank, call->args.at[1]);
        buf_append_text(&call->reply, "+OK\r\n");
    }
}

// Starts on the first `most` elements from one end.
static void start_search(const struct call *call, struct walk *walk, bool from_end, size_t most) {
    size_t count = MIN_OF(most, call_count(call));
    collection_walk(&call->collection, walk, from_end ? call_count(call) - count : 0, count,
                    from_end);
}

static bool next_match(struct walk *walk, struct bytes wanted, size_t *rank) {
    struct element element;
    for (*rank = walk->rank; walk_next(walk, &element); *rank = walk->rank) {
        if (bytes_equal(element.name, wanted)) {
            return true;
        }
    }
    return false;
}

void list_insert(struct call *call) {
    bool after = argument_is(&call->args, 0, "after");
    if (!after && !argument_is(&call->args, 0, "before")) {
        arguments_fail_syntax(&call->args);
        return;
    }
    if (!call_open(call)) {
        return;
    }
    struct walk walk;
    size_t rank = 0;
    start_search(call, &walk, false, SIZE_MAX);
    if (!next_match(&walk, call->args.at[1], &rank)) {
        resp_put_integer(&call->reply, call->item ? -1 : 0);
    } else if (call_prepare(call, call_plan(call, 1, 2))) {
        collection_insert(&call->collection, rank + after, call->args.at[2]);
        call_reply_integer(call, call_count(call));
    }
}

// Appends the spans of up to `most` matches, in the order of the walk, and counts those matches.
static size_t gather_matches(struct walk *walk, struct bytes wanted, size_t most,
                             struct buf *spans) {
    struct span span = {0};
    size_t matches = 0;
    for (size_t rank = 0; matches < most && next_match(walk, wanted, &rank); matches++) {
        if (span.count && rank != span.rank + span.count && rank + 1 != span.rank) {
            buf_append(spans, &span, sizeof span);
            span.count = 0;
        }
        span = (struct span){span.count ? MIN_OF(span.rank, rank) : rank, span.count + 1};
    }
    buf_append(spans, &span, span.count ? sizeof span : 0);
    return matches;
}

static size_t magnitude(int64_t number) {
    return number < 0 ? 0 - (size_t)number : (size_t)number;
}

void list_remove(struct call *call) {
    int64_t wanted = 0;
    if (!argument_integer(&call->args, 0, &wanted) || !call_open(call)) {
        return;
    }
    struct walk walk;
    struct buf found = {0};
    start_search(call, &walk, wanted < 0, SIZE_MAX);
    call_reply_integer(call, gather_matches(&walk, call->args.at[1],
                                            wanted ? magnitude(wanted) : SIZE_MAX, &found));
    call->reply.failed |= found.failed;
    const struct span *spans = (const struct span *)found.data;
    size_t count = found.size / sizeof *spans;
    if (count && call_prepare(call, (struct collection_plan){.changes = count})) {
        // From the list's end, so that a cut does not move those that are yet to come.
        for (size_t i = 0; i < count; i++) {
            struct span span = spans[wanted < 0 ? i : count - 1 - i];
            collection_cut(&call->collection, span.rank, span.count);
        }
    }
    buf_free(&found);
}

struct find_options {
    int64_t rank;       // which match comes first; from the end if negative
    int64_t count;      // 0 for all; -1 for one, without an array
    int64_t max_length; // 0 for the whole list
};

static bool parse_find_option(const struct arguments *args, size_t index,
                              struct find_options *options) {
    if (index + 1 == args->count) {
        return arguments_fail_syntax(args);
    }
    if (argument_is(args, index, "count")) {
        return argument_at_least(args, index + 1, 0, &options->count, "COUNT can't be negative");
    }
    if (argument_is(args, index, "maxlen")) {
        return argument_at_least(args, index + 1, 0, &options->max_length,
                                 "MAXLEN can't be negative");
    }
    if (!argument_is(args, index, "rank")) {
        return arguments_fail_syntax(args);
    }
    return argument_integer(args, index + 1, &options->rank) &&
           (options->rank ||
            arguments_fail(args,
                           "RANK can't be zero: use 1 to start from the first match, 2 from "
                           "the second ... or use negative to start from the end of the list"));
}

void list_find(struct call *call) {
    struct find_options options = {.rank = 1, .count = -1};
    for (size_t i = 1; i < call->args.count; i += 2) {
        if (!parse_find_option(&call->args, i, &options)) {
            return;
        }
    }
    if (!call_open(call)) {
        return;
    }
    struct walk walk;
    start_search(call, &walk, options.rank < 0,
                 options.max_length ? (size_t)options.max_length : SIZE_MAX);
    size_t most = options.count ? magnitude(options.count) : SIZE_MAX;
    size_t listed = 0;
    for (size_t rank = 0, matches = 0; listed < most && call->reply.size <= OP_MAX_REPLY_BYTES &&
                                       next_match(&walk, call->args.at[0], &rank);) {
        if (++matches >= magnitude(options.rank)) {
            call_reply_integer(call, rank);
            listed++;
        }
    }
    if (options.count >= 0) {
        resp_wrap_in_array(&call->reply, 0, listed);
    } else if (!listed) {
        call_reply_null(call);
    }
}
