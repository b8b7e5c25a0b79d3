// The native protocol's dialect: one frame for each request.
#include "common/native_frame.h"
#include "tests/bench/load/dialect.h"

enum {
    STATUS_OK = 0,
    STATUS_MISS = 1,
    HEAD_BYTES = NATIVE_LENGTH_BYTES + 4 * WIRE_FIELD_MAX_BYTES + WORKLOAD_KEY_BYTES,
};

static void put_request(const struct script *script, const struct request *request,
                        struct buf *output) {
    size_t value_bytes = request->is_get ? 0 : dialect_value_bytes(script, request);
    size_t command_bytes = 2 + sizeof request->key;
    if (value_bytes) {
        command_bytes += 1 + wire_varint_size(value_bytes) + value_bytes;
    }
    uint8_t head[HEAD_BYTES];
    uint8_t *at = wire_put_number(head + NATIVE_LENGTH_BYTES, NATIVE_ID, request->id);
    at = wire_put_header(at, request->is_get ? NATIVE_GET : NATIVE_SET, command_bytes);
    at = wire_put_bytes(at, NATIVE_ARG_KEY, bytes_of(request->key, sizeof request->key));
    if (value_bytes) {
        at = wire_put_header(at, NATIVE_ARG_VALUE, value_bytes);
    }
    native_put_length(head, (size_t)(at - head) - NATIVE_LENGTH_BYTES + value_bytes);
    buf_append(output, head, (size_t)(at - head));
    if (value_bytes) {
        dialect_put_value(script, request, value_bytes, output);
    }
}

static void put_native(const struct script *script, const struct request *requests, size_t count,
                       struct buf *output) {
    for (size_t i = 0; i < count; i++) {
        put_request(script, &requests[i], output);
    }
}

static enum outcome take_native(const struct script *script, const struct request *request,
                                struct bytes *input) {
    if (input->size < NATIVE_LENGTH_BYTES ||
        input->size - NATIVE_LENGTH_BYTES < native_get_length(input->data)) {
        return OUTCOME_PARTIAL;
    }
    struct bytes frame =
        bytes_of(input->data + NATIVE_LENGTH_BYTES, native_get_length(input->data));
    *input = bytes_after(*input, NATIVE_LENGTH_BYTES + frame.size);
    uint64_t id = 0;
    uint64_t status = STATUS_OK;
    struct bytes value = {0};
    struct wire_reader reader = wire_read(frame);
    for (struct wire_field field; wire_next(&reader, &field);) {
        id = field.id == NATIVE_ID ? field.number : id;
        status = field.id == NATIVE_RESULT_STATUS ? field.number : status;
        value = field.id == NATIVE_RESULT_VALUE ? field.bytes : value;
    }
    if (reader.failed || id != request->id) {
        return OUTCOME_WRONG;
    }
    if (status != STATUS_OK) {
        return request->is_get && status == STATUS_MISS ? OUTCOME_MISS : OUTCOME_WRONG;
    }
    if (!request->is_get) {
        return OUTCOME_STORED;
    }
    return workload_is_value(&script->workload, request->key, value) ? OUTCOME_HIT : OUTCOME_WRONG;
}

const struct dialect dialect_native = {"native", NATIVE_PREFACE, put_native, take_native};
