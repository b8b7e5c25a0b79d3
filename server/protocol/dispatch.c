// Takes a worker's pipelines through a turn.
#include "server/protocol/dispatch.h"

#include "common/util.h"
#include "server/protocol/queue.h"

enum {
    WRITE_EARLY_BYTES = 256 * 1024, // while the values are still in the CPU's cache
    // Other workers free memory without telling this one, so those who wait for it look again.
    STARVED_RETRY_MS = 5,
};

void budget_init(struct budget *budget, const struct options *options) {
    atomic_init(&budget->used_bytes, 0);
    atomic_init(&budget->overdraft_taken, false);
    budget->limit_bytes = (int64_t)MAX_OF(options->total_buffer_bytes,
                                          OPTIONS_TOTAL_BUFFER_VALUES * options->max_value_bytes);
}

void dispatch_init(struct dispatch *dispatch, const struct server_api *server,
                   struct cluster_worker *cluster, struct budget *budget) {
    *dispatch =
        (struct dispatch){.server = server, .cluster = cluster, .share = {.budget = budget}};
    list_init(&dispatch->runnable);
    list_init(&dispatch->answerable);
    list_init(&dispatch->changed);
    list_init(&dispatch->yielded);
    list_init(&dispatch->starved);
}

void dispatch_trim(struct dispatch *dispatch) {
    pool_empty(&dispatch->pool);
}

void dispatch_begin(struct dispatch *dispatch, int64_t now_us, int64_t unix_skew_ms) {
    dispatch->now_us = now_us;
    dispatch->now_ms = now_us / 1000;
    dispatch->unix_skew_ms = unix_skew_ms;
    dispatch->turn++;
    for (struct list *link; (link = list_pop(&dispatch->yielded));) {
        list_append(&dispatch->runnable, link);
    }
    if (dispatch->now_ms >= dispatch->starved_retry_ms) {
        dispatch->starved_retry_ms = dispatch->now_ms + STARVED_RETRY_MS;
        for (struct list *link; (link = list_pop(&dispatch->starved));) {
            pipeline_wake(CONTAINER_OF(link, struct pipeline, starved));
        }
    }
}

bool dispatch_run(struct dispatch *dispatch) {
    dispatch->fetched_bytes = 0;
    do {
        size_t most_promised_bytes = dispatch->promised_bytes + WRITE_EARLY_BYTES;
        for (struct list *link; dispatch->batch_count < DISPATCH_BATCH_OPS &&
                                dispatch->promised_bytes < most_promised_bytes &&
                                (link = list_pop(&dispatch->runnable));) {
            pipeline_feed(CONTAINER_OF(link, struct pipeline, runnable));
        }
        if (dispatch->batch_count > 0) {
            cluster_submit(dispatch->cluster, dispatch->batch, dispatch->batch_count);
            dispatch->batch_count = 0;
        }
        dispatch_answer(dispatch);
    } while (!list_is_empty(&dispatch->runnable) && dispatch->fetched_bytes < WRITE_EARLY_BYTES);
    return !list_is_empty(&dispatch->runnable);
}

void dispatch_answer(struct dispatch *dispatch) {
    for (struct list *link; (link = list_pop(&dispatch->answerable));) {
        pipeline_answer(CONTAINER_OF(link, struct pipeline, answerable));
    }
}

struct pipeline *dispatch_next_changed(struct dispatch *dispatch) {
    struct list *link = list_pop(&dispatch->changed);
    return link ? CONTAINER_OF(link, struct pipeline, changed) : NULL;
}

int64_t dispatch_end(struct dispatch *dispatch, int64_t now_us) {
    command_stats_end_turn(&dispatch->server->counters->commands,
                           (uint64_t)(now_us - dispatch->now_us));
    if (dispatch->answered_at_once > 0) {
        counters_add_latency(dispatch->server->counters, LATENCY_LOCAL,
                             (uint64_t)(now_us - dispatch->now_us), dispatch->answered_at_once);
        dispatch->answered_at_once = 0;
    }
    if (!list_is_empty(&dispatch->runnable) || !list_is_empty(&dispatch->yielded) ||
        !list_is_empty(&dispatch->answerable) || !list_is_empty(&dispatch->changed)) {
        return dispatch->now_ms;
    }
    return list_is_empty(&dispatch->starved) ? INT64_MAX : dispatch->starved_retry_ms;
}

int64_t dispatch_shortage_bytes(const struct dispatch *dispatch) {
    // There must be room to start on a value, which a client of any worker may wait for. One above
    // the usual size fits the last quarter.
    int64_t needed_bytes =
        (int64_t)dispatch->server->options->usual_value_bytes + BUDGET_STEP_BYTES;
    return budget_used(&dispatch->share) + needed_bytes -
           dispatch->share.budget->limit_bytes / 4 * 3;
}
