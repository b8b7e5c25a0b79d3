// A pipeline's life, and the events of its socket.
#include "common/util.h"
#include "server/protocol/limits.h"
#include "server/protocol/queue.h"

#include <assert.h>

const char pipeline_out_of_memory[] = "out of memory";

void pipeline_enter(struct pipeline *pipeline, enum pipeline_state next) {
    assert(pipeline->state < next);
    if (next == PIPELINE_FINISHED) {
        // The owner may now free the pipeline, so no operation may still point to it.
        assert(pipeline->state != PIPELINE_OPEN && !pipeline->oldest);
    } else if (next == PIPELINE_ABANDONED) {
        pipeline->starting = NULL;
    }
    pipeline->state = next;
}

void pipeline_open(struct pipeline *pipeline, struct dispatch *dispatch,
                   const struct port_protocols *port, uint64_t id, const char *address) {
    *pipeline = (struct pipeline){
        .session = {.server = dispatch->server,
                    .id = id,
                    .address = address,
                    .authenticated = !dispatch->server->options->secrets.password},
        .dispatch = dispatch,
        .port = port,
        .flow = {.done = pipeline_op_done, .admit = admission_admit},
    };
    admission_open(pipeline);
}

void pipeline_close(struct pipeline *pipeline) {
    pipeline_advance(pipeline, PIPELINE_ABANDONED);
    while (pipeline->oldest) {
        pipeline_pop(pipeline);
    }
    if (pipeline->protocol && pipeline->protocol->close) {
        pipeline->protocol->close(&pipeline->session);
    }
    free(pipeline->session.state);
    input_clear(&pipeline->input, &pipeline->dispatch->pool);
    output_free(&pipeline->output);
    pipeline->session.held_bytes = pipeline->result_bytes = 0;
    admission_close(pipeline);
    list_remove(&pipeline->runnable);
    list_remove(&pipeline->answerable);
    list_remove(&pipeline->changed);
    list_remove(&pipeline->starved);
}

uint8_t *pipeline_input_room(struct pipeline *pipeline, size_t *size) {
    uint8_t *room =
        input_room(&pipeline->input, &pipeline->dispatch->pool, pipeline->session.wanted_bytes,
                   pipeline->newest ? &pipeline->newest->retired : NULL, size);
    if (!room) {
        pipeline_refuse(pipeline, pipeline_out_of_memory);
        pipeline_advance(pipeline, PIPELINE_DRAINING);
    }
    return room;
}

static void note_moved(struct pipeline *pipeline, size_t size) {
    pipeline->moved_bytes += size;
    if (pipeline->moved_bytes >= LIMIT_HEADWAY_BYTES) {
        pipeline->moved_bytes = 0;
        pipeline->headway_ms = pipeline->dispatch->now_ms;
    }
}

void pipeline_received(struct pipeline *pipeline, size_t size) {
    struct input *input = &pipeline->input;
    if (input->start == input->end && pipeline->session.held_bytes == 0) {
        pipeline->parsed_ms = pipeline->dispatch->now_ms;
    }
    input_commit(input, size);
    note_moved(pipeline, size);
    if (size > 0 && input->end - input->start >= pipeline->session.wanted_bytes) {
        pipeline->partial_request = false;
    }
    counters_add(pipeline->session.server->counters, COUNTER_BYTES_READ, size);
    admission_charge(pipeline);
    pipeline_wake(pipeline);
}

void session_wake(struct session *session) {
    pipeline_wake(CONTAINER_OF(session, struct pipeline, session));
}

void pipeline_end_input(struct pipeline *pipeline) {
    pipeline_advance(pipeline, PIPELINE_INPUT_ENDED);
    pipeline_wake(pipeline);
}

void pipeline_prepare_output(struct pipeline *pipeline) {
    size_t capacity = pool_capacity(pipeline->usual_output_bytes + POOL_SMALLEST_BYTES / 2);
    uint8_t *data = pool_take(&pipeline->dispatch->pool, capacity);
    pipeline->output.buf = (struct buf){.data = data, .capacity = data ? capacity : 0};
}

// An idle connection holds no buffer.
static void return_output(struct pipeline *pipeline, size_t used_bytes) {
    struct output *output = &pipeline->output;
    size_t fading = pipeline->usual_output_bytes - pipeline->usual_output_bytes / 8;
    pipeline->usual_output_bytes = MIN_OF(MAX_OF(fading, used_bytes), LIMIT_UNREAD_BYTES / 4);
    if (output->buf.data) {
        pool_give(&pipeline->dispatch->pool, output->buf.data, output->buf.capacity);
    }
    output->buf = (struct buf){0};
    output->longest_bytes = 0;
    if (output->splices.data) {
        output_free(output);
    }
}

void pipeline_sent(struct pipeline *pipeline, size_t size, bool blocked) {
    struct output *output = &pipeline->output;
    enum pipeline_reader before = pipeline->reader;
    if (before != READER_GONE) {
        pipeline->reader = blocked ? READER_BLOCKED : READER_KEEPING_UP;
    }
    // Becoming blocked may raise what counts as congested.
    if (size > 0 || pipeline->reader != before) {
        admission_reader_changed(pipeline);
    }
    size_t used_bytes = output->buf.size;
    output_consume(output, size);
    note_moved(pipeline, size);
    if (output_size(output) == 0) {
        return_output(pipeline, used_bytes);
        admission_review_overdraft(pipeline);
    }
    counters_add(pipeline->session.server->counters, COUNTER_BYTES_WRITTEN, size);
    admission_charge(pipeline);
}

void pipeline_mute(struct pipeline *pipeline) {
    pipeline->reader = READER_GONE;
    output_free(&pipeline->output);
    admission_charge(pipeline);
    pipeline_wake(pipeline);
}

void pipeline_refuse(struct pipeline *pipeline, const char *reason) {
    if (!pipeline->refusal && pipeline->state < PIPELINE_DRAINING) {
        pipeline->refusal = reason;
        log_debug("refused client %s: %s", pipeline->session.address, reason);
    }
    if (pipeline->protocol) {
        pipeline_advance(pipeline, PIPELINE_DRAINING);
    }
    pipeline_wake(pipeline);
}

void pipeline_abandon(struct pipeline *pipeline) {
    pipeline_advance(pipeline, PIPELINE_ABANDONED);
    pipeline_mute(pipeline);
}

int64_t pipeline_unfinished_since_ms(const struct pipeline *pipeline) {
    bool unfinished =
        pipeline->partial_request || (pipeline->session.held_bytes > 0 && !pipeline->oldest);
    return unfinished ? pipeline->parsed_ms : INT64_MAX;
}
