// Puts pushes in their place among a connection's replies, and bounds what a slow reader holds.
#include "server/protocol/push.h"

#include "common/text.h"
#include "common/util.h"
#include "server/protocol/limits.h"
#include "server/protocol/queue.h"

enum {
    LATE_MS = 250
};

// The pushes that follow one request's reply.
struct trailer {
    struct buf bytes;
    struct buf urgent; // copies of those, until they are sent ahead
    int64_t since_ms;
};

static struct pipeline *pipeline_of(const struct session *session) {
    return CONTAINER_OF(session, struct pipeline, session);
}

struct subscriber *session_new_subscriber(struct session *session, subscriber_hear *hear) {
    return cluster_new_subscriber(pipeline_of(session)->dispatch->cluster, hear, session);
}

const struct request *session_newest_request(const struct session *session) {
    const struct entry *newest = pipeline_of(session)->newest;
    return newest ? &newest->request : NULL;
}

int64_t session_turn_ms(const struct session *session) {
    return pipeline_of(session)->dispatch->now_ms;
}

static void count_drop(struct pipeline *pipeline) {
    counters_add(pipeline->session.server->counters, COUNTER_CONNECTIONS_DROPPED, 1);
    counters_add(pipeline->session.server->counters, COUNTER_SUBSCRIBERS_DROPPED, 1);
}

void session_hang_up(struct session *session, const char *why) {
    struct pipeline *pipeline = pipeline_of(session);
    if (pipeline->state < PIPELINE_DRAINING) {
        log_info("closed client %s: %s", session->address, why);
        count_drop(pipeline);
        pipeline_advance(pipeline, PIPELINE_DRAINING);
        pipeline_wake(pipeline);
    }
}

static void drop(struct pipeline *pipeline, const char *why) {
    char size[TEXT_SIZE_BYTES];
    log_warn("dropped client %s, which held %s: %s", pipeline->session.address,
             text_size(size, pipeline_footprint(pipeline)), why);
    count_drop(pipeline);
    pipeline_abandon(pipeline);
}

static bool takes_pushes(struct pipeline *pipeline) {
    if (pipeline->state >= PIPELINE_DRAINING || pipeline->reader == READER_GONE) {
        return false;
    }
    size_t unread_bytes = output_size(&pipeline->output) + pipeline->trailer_bytes;
    if (unread_bytes < LIMIT_UNREAD_BYTES) {
        return true;
    }
    if (unread_bytes > LIMIT_PUSHED_BYTES) {
        drop(pipeline, "it is too slow for the messages that it has asked for");
    } else if (pipeline->reader == READER_BLOCKED &&
               budget_level(&pipeline->dispatch->share, 0) >= BUDGET_FULL) {
        drop(pipeline, "it is slow, and clients' buffers are near --total-buffer");
    }
    return pipeline->state < PIPELINE_DRAINING;
}

static void write_now(struct pipeline *pipeline, const struct push *push) {
    struct output *output = &pipeline->output;
    if (!output->buf.data) {
        pipeline_prepare_output(pipeline);
    }
    buf_append_bytes(&output->buf, push->head);
    if (push->value.size || push->tail.size) {
        output_blob(output, push->value, push->holder);
        buf_append_bytes(&output->buf, push->tail);
    }
    // This charges the budget, notices a failure, and has the socket written.
    list_append(&pipeline->dispatch->answerable, &pipeline->answerable);
}

static void append(struct pipeline *pipeline, struct buf *bytes, const struct push *push) {
    size_t size_before = bytes->size;
    buf_append_bytes(bytes, push->head);
    buf_append_bytes(bytes, push->value);
    buf_append_bytes(bytes, push->tail);
    pipeline->trailer_bytes += bytes->size - size_before;
}

void session_push(struct session *session, const struct push *push) {
    struct pipeline *pipeline = pipeline_of(session);
    struct entry *entry = pipeline->newest;
    if (!takes_pushes(pipeline)) {
        return;
    }
    if (!entry) {
        write_now(pipeline, push);
        return;
    }
    if (!entry->trailer) {
        entry->trailer = must_calloc(1, sizeof *entry->trailer);
        entry->trailer->since_ms = pipeline->dispatch->now_ms;
    }
    append(pipeline, &entry->trailer->bytes, push);
    if (push->is_urgent) {
        append(pipeline, &entry->trailer->urgent, push);
    }
    list_append(&pipeline->dispatch->answerable, &pipeline->answerable);
}

// Frees one of a trailer's buffers, after writing it to the output if `sends`.
static void drain_trailer(struct pipeline *pipeline, struct buf *bytes, bool sends) {
    if (sends && bytes->size) {
        write_now(pipeline, &(struct push){.head = buf_bytes(bytes)});
    }
    pipeline->output.buf.failed |= bytes->failed;
    pipeline->trailer_bytes -= bytes->size;
    buf_free(bytes);
}

void pipeline_end_trailer(struct pipeline *pipeline, struct entry *entry) {
    drain_trailer(pipeline, &entry->trailer->urgent, false);
    drain_trailer(pipeline, &entry->trailer->bytes, pipeline->state < PIPELINE_ABANDONED);
    free(entry->trailer);
}

void pipeline_check_pushes(struct pipeline *pipeline, int64_t now_ms) {
    if (pipeline->protocol && pipeline->protocol->tick) {
        pipeline->protocol->tick(&pipeline->session);
    }
    for (struct entry *entry = pipeline->trailer_bytes ? pipeline->oldest : NULL; entry;
         entry = entry->next) {
        if (entry->trailer && now_ms - entry->trailer->since_ms >= LATE_MS) {
            drain_trailer(pipeline, &entry->trailer->urgent, pipeline->state < PIPELINE_ABANDONED);
        }
    }
}
