// Makes and frees a session's requests.
#include "common/util.h"
#include "server/protocol/limits.h"
#include "server/protocol/queue.h"

enum {
    LARGE_REQUEST_OPS = 16
};

// The router sets up its own part.
static void clear_ops(struct op *ops, size_t count) {
    for (size_t i = 0; i < count; i++) {
        struct op *op = &ops[i];
        // Field by field, because compilers clear this much with an instruction that starts slowly.
        op->key = (struct store_key){0};
        op->value = (struct bytes){0};
        memset(&op->kind, 0, offsetof(struct op, result) - offsetof(struct op, kind));
        op->result = (struct op_result){0};
        memset(&op->flow, 0, offsetof(struct op, route) - offsetof(struct op, flow));
    }
}

static void *take_block(struct pipeline *pipeline, size_t header_bytes, size_t op_count,
                        size_t *capacity) {
    void *block = NULL;
    if (op_count <= LIMIT_REQUEST_OPS) {
        *capacity = pool_capacity(header_bytes + op_count * sizeof(struct op));
        block = pool_take(&pipeline->dispatch->pool, *capacity);
    }
    if (!block) {
        pipeline_refuse(pipeline, op_count <= LIMIT_REQUEST_OPS ? pipeline_out_of_memory
                                                                : "too many keys in one request");
    }
    return block;
}

static void set_ops(struct pipeline *pipeline, struct entry *entry, struct op *ops, size_t count) {
    clear_ops(ops, count);
    entry->request.ops = ops;
    entry->request.op_count = count;
    if (count > LARGE_REQUEST_OPS) {
        entry->large = true;
        pipeline->dispatch->large_requests++;
    }
}

struct request *request_new(struct session *session, size_t op_count) {
    struct pipeline *pipeline = CONTAINER_OF(session, struct pipeline, session);
    size_t capacity = 0;
    struct entry *entry = take_block(pipeline, sizeof *entry, op_count, &capacity);
    if (!entry) {
        if (pipeline->starting) {
            pipeline->starting->failed = true; // made by the same call of parse, so maybe half made
        }
        return NULL;
    }
    memset(entry, 0, offsetof(struct entry, request.text));
    memset(&entry->request.text, 0, sizeof entry->request.text);
    entry->next = NULL;
    entry->retired = NULL;
    entry->trailer = NULL;
    entry->capacity = entry->weight_bytes = capacity;
    entry->renewed_bytes = 0;
    entry->parsed_us = pipeline->dispatch->now_us;
    entry->large = entry->failed = false;
    set_ops(pipeline, entry, entry->first_ops, op_count);

    pipeline->queued_bytes += capacity;
    *(pipeline->newest ? &pipeline->newest->next : &pipeline->oldest) = entry;
    pipeline->newest = entry;
    if (!pipeline->starting) {
        pipeline->starting = entry;
    }
    return &entry->request;
}

static void release_ops(struct pipeline *pipeline, struct entry *entry) {
    for (size_t i = 0; i < entry->request.op_count; i++) {
        op_release(&entry->request.ops[i]);
    }
    entry->request.op_count = 0;
    if (entry->large) {
        entry->large = false;
        pipeline->dispatch->large_requests--;
    }
    if (entry->renewed_bytes > 0) {
        pool_give(&pipeline->dispatch->pool, entry->request.ops, entry->renewed_bytes);
        entry->weight_bytes -= entry->renewed_bytes;
        pipeline->queued_bytes -= entry->renewed_bytes;
        entry->renewed_bytes = 0;
    }
}

bool request_renew(struct session *session, struct request *request, size_t op_count) {
    struct pipeline *pipeline = CONTAINER_OF(session, struct pipeline, session);
    struct entry *entry = CONTAINER_OF(request, struct entry, request);
    release_ops(pipeline, entry);
    size_t capacity = 0;
    struct op *ops = take_block(pipeline, 0, op_count, &capacity);
    if (!ops) {
        entry->failed = true;
        return false;
    }
    entry->renewed_bytes = capacity;
    entry->weight_bytes += capacity;
    pipeline->queued_bytes += capacity;
    set_ops(pipeline, entry, ops, op_count);
    return true;
}

void pipeline_pop(struct pipeline *pipeline) {
    struct entry *entry = pipeline->oldest;
    struct pool *pool = &pipeline->dispatch->pool;
    release_ops(pipeline, entry);
    if (entry->request.text.data) {
        buf_free(&entry->request.text);
    }
    if (entry->trailer) {
        pipeline_end_trailer(pipeline, entry);
    }
    if (entry->retired) {
        input_free_retired(&pipeline->input, pool, entry->retired);
    }
    pipeline->queued_bytes -= entry->weight_bytes;
    pipeline->oldest = entry->next;
    if (!entry->next) {
        pipeline->newest = NULL;
    }
    pool_give(pool, entry, entry->capacity);
}
