// Writes the native protocol's responses.
#include "server/protocol/native/encode.h"

enum {
    MAX_ERROR_BYTES = 160,
    // A frame's length and id, and a result without the bytes of its value.
    MAX_HEAD_BYTES = NATIVE_LENGTH_BYTES + 8 * WIRE_FIELD_MAX_BYTES + MAX_ERROR_BYTES,
};

Ringcache__Client__Status native_status_of(enum op_status status) {
    switch (status) {
    case OP_OK:
        return NATIVE_STATUS(OK);
    case OP_MISS:
        return NATIVE_STATUS(MISS);
    case OP_EXISTS:
        return NATIVE_STATUS(EXISTS);
    case OP_CONFLICT:
        return NATIVE_STATUS(CONFLICT);
    case OP_NOT_A_NUMBER:
        return NATIVE_STATUS(NOT_A_NUMBER);
    case OP_OVERFLOW:
        return NATIVE_STATUS(OVERFLOW);
    case OP_WRONG_TYPE:
        return NATIVE_STATUS(WRONG_TYPE);
    case OP_INVALID:
        return NATIVE_STATUS(BAD_REQUEST);
    case OP_TOO_LARGE:
    case OP_REPLY_TOO_LARGE:
        return NATIVE_STATUS(TOO_LARGE);
    case OP_NO_MEMORY:
        return NATIVE_STATUS(NO_MEMORY);
    case OP_UNSUPPORTED:
        return NATIVE_STATUS(UNSUPPORTED);
    case OP_UNAVAILABLE:
    case OP_NOT_JOINED:
        return NATIVE_STATUS(UNAVAILABLE);
    case OP_NO_QUORUM:
    case OP_SET_ASIDE:
        return NATIVE_STATUS(NO_QUORUM);
    default: // a peer's status that this release does not know promises nothing
        return NATIVE_STATUS(OUTCOME_UNKNOWN);
    }
}

static inline size_t value_size(const struct op *op) {
    return op->kind == OP_GET && op->result.status == OP_OK ? op->result.value.size : 0;
}

static bool is_own_trouble(enum op_status failure) {
    return failure == OP_SET_ASIDE || failure == OP_NOT_JOINED;
}

static uint8_t *put_failure(uint8_t *at, enum op_status failure) {
    Ringcache__Client__Status status = native_status_of(failure);
    at = wire_put_number(at, NATIVE_RESULT_STATUS, status);
    if (status < NATIVE_STATUS(BAD_REQUEST)) {
        return at;
    }
    at = wire_put_number(at, NATIVE_RESULT_USE_ANOTHER_NODE, is_own_trouble(failure));
    const char *text = op_status_text(failure);
    return wire_put_bytes(at, NATIVE_RESULT_ERROR, bytes_of(text, strnlen(text, MAX_ERROR_BYTES)));
}

// Writes a Result's fields. The value is last, so that the output can add its bytes uncopied.
static inline uint8_t *put_result(uint8_t *at, const struct op *op, int64_t now_ms) {
    const struct op_result *result = &op->result;
    if (result->status != OP_OK) {
        return put_failure(at, result->status);
    }
    if (op->kind == OP_INCR) {
        return wire_put_number(at, NATIVE_RESULT_NUMBER, native_zigzag(result->number));
    }
    if (op->kind == OP_GET || op->kind == OP_SET) {
        at = wire_put_fixed64(at, NATIVE_RESULT_VERSION, result->version);
    }
    if (op->kind != OP_GET) {
        return at;
    }
    at = wire_put_number(at, NATIVE_RESULT_FLAGS, result->flags);
    if (result->expire_ms) {
        // The key may have expired since it was read, and 0 would say that it never does.
        int64_t ttl_ms = result->expire_ms > now_ms ? result->expire_ms - now_ms : 1;
        at = wire_put_number(at, NATIVE_RESULT_TTL_MS, (uint64_t)ttl_ms);
    }
    return result->value.size ? wire_put_header(at, NATIVE_RESULT_VALUE, result->value.size) : at;
}

void native_encode_op(struct output *output, uint64_t id, const struct op *op, int64_t now_ms) {
    uint8_t *start = buf_reserve(&output->buf, MAX_HEAD_BYTES);
    if (!start) {
        return;
    }
    uint8_t *body = start + NATIVE_LENGTH_BYTES;
    uint8_t *end = put_result(wire_put_number(body, NATIVE_ID, id), op, now_ms);
    native_put_length(start, (size_t)(end - body) + value_size(op));
    output->buf.size += (size_t)(end - start);
    if (value_size(op)) {
        output_value(output, op);
    }
}

// The size of the `results` fields. A result is measured by writing it.
static size_t measure_results(struct op *ops, size_t count, int64_t now_ms) {
    uint8_t head[MAX_HEAD_BYTES];
    size_t room_for_values = NATIVE_MAX_FRAME_BYTES - (count + 1) * MAX_HEAD_BYTES;
    size_t total = 0;
    for (struct op *op = ops; op < ops + count; op++) {
        if (value_size(op) > room_for_values) {
            op->result.status = OP_REPLY_TOO_LARGE;
        }
        room_for_values -= value_size(op);
        size_t size = (size_t)(put_result(head, op, now_ms) - head) + value_size(op);
        total += 1 + wire_varint_size(size) + size;
    }
    return total;
}

void native_encode_batch(struct output *output, uint64_t id, struct op *ops, size_t count,
                         int64_t now_ms) {
    uint8_t head[MAX_HEAD_BYTES];
    uint8_t *end = wire_put_number(head + NATIVE_LENGTH_BYTES, NATIVE_ID, id);
    size_t head_size = (size_t)(end - head);
    size_t results_size = count ? measure_results(ops, count, now_ms) : 0;
    native_put_length(head, head_size - NATIVE_LENGTH_BYTES + results_size);
    buf_append(&output->buf, head, head_size);

    for (size_t i = 0; i < count; i++) {
        uint8_t tag[WIRE_FIELD_MAX_BYTES];
        head_size = (size_t)(put_result(head, &ops[i], now_ms) - head);
        end = wire_put_header(tag, NATIVE_RESULTS, head_size + value_size(&ops[i]));
        buf_append(&output->buf, tag, (size_t)(end - tag));
        buf_append(&output->buf, head, head_size);
        if (value_size(&ops[i])) {
            output_value(output, &ops[i]);
        }
    }
}

void native_encode_response(struct output *output, const Ringcache__Client__Response *response) {
    size_t size = ringcache__client__response__get_packed_size(response);
    uint8_t *start = buf_reserve(&output->buf, NATIVE_LENGTH_BYTES + size);
    if (start) {
        ringcache__client__response__pack(response, native_put_length(start, size));
        output->buf.size += NATIVE_LENGTH_BYTES + size;
    }
}

void native_encode_failure(struct output *output, uint64_t id, enum op_status failure) {
    native_encode_op(output, id, &(struct op){.result.status = failure}, 0);
}

void native_encode_status(struct output *output, uint64_t id, Ringcache__Client__Status status,
                          const char *text) {
    Ringcache__Client__Response response = RINGCACHE__CLIENT__RESPONSE__INIT;
    response.id = id;
    response.status = status;
    if (text) {
        response.error = (char *)text;
    }
    native_encode_response(output, &response);
}
