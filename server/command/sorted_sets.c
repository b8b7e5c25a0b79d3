// The commands that only sorted sets have.
#include "common/util.h"
#include "server/command/collection_call.h"

#include <math.h>

// The options of ZADD, in the order of ADD_WORDS.
enum {
    ADD_INCREMENTS = ZSET_INCREMENTS,
    ADD_IF_ABSENT = 1 << 1,
    ADD_IF_PRESENT = 1 << 2,
    ADD_IF_GREATER = 1 << 3,
    ADD_IF_LESS = 1 << 4,
    ADD_COUNTS_CHANGES = 1 << 5,
};
static const char *const ADD_WORDS[] = {"incr", "nx", "xx", "gt", "lt", "ch"};

enum verdict {
    VERDICT_REFUSED, // by a condition
    VERDICT_SAME,
    VERDICT_CHANGED,
    VERDICT_ADDED,
    VERDICT_NOT_A_NUMBER,
};

static unsigned option_at(const struct arguments *args, size_t index) {
    for (unsigned i = 0; i < COUNT_OF(ADD_WORDS); i++) {
        if (argument_is(args, index, ADD_WORDS[i])) {
            return 1U << i;
        }
    }
    return 0;
}

static bool read_member(const struct arguments *args, size_t index, struct element *member) {
    *member = (struct element){.name = args->at[index + 1]};
    return argument_score(args, index, &member->score, "value is not a valid float");
}

// Checks all the arguments, so that a mistake in the last one changes nothing.
static bool parse_add(const struct arguments *args, unsigned *options, size_t *first) {
    for (unsigned option; (option = option_at(args, *first)); ++*first) {
        *options |= option;
    }
    size_t left = args->count - *first;
    if (!left || left % 2) {
        return arguments_fail_syntax(args);
    }
    if (*options & ADD_IF_ABSENT && *options & ADD_IF_PRESENT) {
        return arguments_fail(args, "XX and NX options at the same time are not compatible");
    }
    if (__builtin_popcount(*options & (ADD_IF_ABSENT | ADD_IF_GREATER | ADD_IF_LESS)) > 1) {
        return arguments_fail(args,
                              "GT, LT, and/or NX options at the same time are not compatible");
    }
    if (*options & ADD_INCREMENTS && left > 2) {
        return arguments_fail(args, "INCR option supports a single increment-element pair");
    }
    struct element member;
    size_t index = *first;
    while (index < args->count && read_member(args, index, &member)) {
        index += 2;
    }
    return index == args->count;
}

// Decides what becomes of a member, and gives it the score that it is to have.
static enum verdict decide_add(const struct call *call, unsigned options, struct element *member) {
    struct element old;
    if (!collection_find(&call->collection, member->name, &old, NULL)) {
        return options & ADD_IF_PRESENT ? VERDICT_REFUSED : VERDICT_ADDED;
    }
    if (options & ADD_IF_ABSENT) {
        return VERDICT_REFUSED;
    }
    if (options & ADD_INCREMENTS) {
        member->score += old.score;
    }
    if (isnan(member->score)) {
        return VERDICT_NOT_A_NUMBER;
    }
    if ((options & ADD_IF_GREATER && member->score <= old.score) ||
        (options & ADD_IF_LESS && member->score >= old.score)) {
        return VERDICT_REFUSED;
    }
    return member->score == old.score ? VERDICT_SAME : VERDICT_CHANGED;
}

static void increment(struct call *call, unsigned options, size_t index) {
    struct element member;
    read_member(&call->args, index, &member);
    enum verdict verdict = decide_add(call, options, &member);
    if (verdict == VERDICT_NOT_A_NUMBER) {
        arguments_fail(&call->args, "resulting score is not a number (NaN)");
    } else if (verdict == VERDICT_REFUSED) {
        call_reply_null(call);
    } else {
        resp_put_double(&call->reply, call->listing.resp3, member.score);
        if (verdict != VERDICT_SAME && call_prepare(call, call_plan(call, 1, index))) {
            collection_put(&call->collection, &member);
        }
    }
}

void zset_add(struct call *call) {
    const struct arguments *args = &call->args;
    unsigned options = call->variant;
    size_t first = 0;
    if (!parse_add(args, &options, &first) || !call_open(call)) {
        return;
    }
    if (options & ADD_INCREMENTS) {
        increment(call, options, first);
        return;
    }
    if (!call_prepare(call, call_plan(call, (args->count - first) / 2, first))) {
        return;
    }
    size_t counted = 0;
    for (size_t i = first; i < args->count; i += 2) {
        struct element member;
        read_member(args, i, &member);
        enum verdict verdict = decide_add(call, options, &member);
        if (verdict == VERDICT_ADDED || verdict == VERDICT_CHANGED) {
            collection_put(&call->collection, &member);
            counted += verdict == VERDICT_ADDED || options & ADD_COUNTS_CHANGES;
        }
    }
    call_reply_integer(call, counted);
}

void zset_rank(struct call *call) {
    struct element member;
    size_t rank = 0;
    if (!call_open(call)) {
        return;
    }
    if (collection_find(&call->collection, call->args.at[0], &member, &rank)) {
        call_reply_integer(call, call->variant == FROM_END ? call_count(call) - 1 - rank : rank);
    } else {
        call_reply_null(call);
    }
}

// Replies with how many members the range has.
static struct span count_range(struct call *call) {
    struct range range;
    struct span span = {0};
    if (range_parse(&call->args, call->variant, &range) && call_open(call)) {
        span = range_resolve(&range, &call->collection);
        call_reply_integer(call, span.count);
    }
    return span;
}

void zset_count_range(struct call *call) {
    count_range(call);
}

void zset_remove_range(struct call *call) {
    struct span span = count_range(call);
    if (span.count && call_prepare(call, (struct collection_plan){.changes = 1})) {
        collection_cut(&call->collection, span.rank, span.count);
    }
}

void zset_pop(struct call *call) {
    int64_t wanted = 1;
    if (call->args.count > 1) {
        arguments_fail_syntax(&call->args);
    } else if ((!call->args.count || argument_count(&call->args, 0, &wanted)) && call_open(call)) {
        size_t count = MIN_OF((size_t)wanted, call_count(call));
        enum listing_shape shape = call->args.count ? SHOW_PAIR : SHOW_BOTH;
        listing_open(&call->listing, shape, count);
        elements_pop(call, count, shape);
    }
}
