// How the load generator writes requests and checks replies, in each protocol.
#pragma once

#include "common/buf.h"
#include "tests/bench/workload.h"

struct request {
    uint8_t key[WORKLOAD_KEY_BYTES];
    uint64_t id;
    int64_t due_ns; // when it should have been sent
    bool is_get;
    bool ends_batch;
};

// What every request of a run shares.
struct script {
    struct workload workload;
    uint64_t expire_at_ms; // Unix time, for writes over RESP; 0 for never
};

enum outcome {
    OUTCOME_PARTIAL, // more input is needed
    OUTCOME_STORED,
    OUTCOME_HIT,
    OUTCOME_MISS,
    OUTCOME_WRONG,
};

struct dialect {
    const char *name;
    const char *preface; // sent by both sides first; may be empty
    // Writes a batch, whose writes come before its reads.
    void (*put)(const struct script *script, const struct request *requests, size_t count,
                struct buf *output);
    // Takes the reply to a request off the front of `input`, which is undefined unless it was
    // whole.
    enum outcome (*take)(const struct script *script, const struct request *request,
                         struct bytes *input);
};

extern const struct dialect dialect_resp, dialect_multiget, dialect_meta, dialect_native;

static inline size_t dialect_value_bytes(const struct script *script,
                                         const struct request *request) {
    return workload_value_bytes(&script->workload, request->key, request->id);
}

static inline void dialect_put_value(const struct script *script, const struct request *request,
                                     size_t size, struct buf *output) {
    uint8_t *room = buf_reserve(output, size);
    if (room) {
        workload_write_value(&script->workload, request->key, room, size);
        output->size += size;
    }
}
