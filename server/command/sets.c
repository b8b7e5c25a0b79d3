// The commands that only sets have.
#include "common/util.h"
#include "server/command/collection_call.h"

void set_add(struct call *call) {
    if (!call_open(call) || !call_prepare(call, call_plan(call, call->args.count, 0))) {
        return;
    }
    size_t added = 0;
    for (size_t i = 0; i < call->args.count; i++) {
        struct element member = {.name = call->args.at[i]};
        // A member that is there already is no change, for WATCH or for the copies.
        added += !collection_find(&call->collection, member.name, &member, NULL) &&
                 collection_put(&call->collection, &member);
    }
    call_reply_integer(call, added);
}

static void pop_some(struct call *call, size_t count) {
    uint32_t *ranks = elements_sample(call, count, SHOW_NAME);
    if (ranks && count && call_prepare(call, (struct collection_plan){.changes = count})) {
        for (size_t i = count; i > 0; i--) {
            collection_cut(&call->collection, ranks[i - 1], 1);
        }
    }
    free(ranks);
}

void set_pop(struct call *call) {
    int64_t wanted = 1;
    if (call->args.count > 1) {
        arguments_fail_syntax(&call->args);
        return;
    }
    if ((call->args.count && !argument_count(&call->args, 0, &wanted)) || !call_open(call)) {
        return;
    }
    size_t count = MIN_OF((size_t)wanted, call_count(call));
    if (call->args.count) {
        resp_put_set(&call->reply, call->listing.resp3, count);
    } else if (!count) {
        call_reply_null(call);
    }
    if (count == call_count(call)) {
        elements_pop(call, count, SHOW_NAME);
    } else {
        pop_some(call, count);
    }
}
