// The library's side of the native protocol's messages.
#include "common/client/codec.h"

#include "common/util.h"

enum {
    MAX_OVERHEAD_BYTES = NATIVE_LENGTH_BYTES + 10 * WIRE_FIELD_MAX_BYTES,
    MAX_PAYLOAD_BYTES = NATIVE_MAX_FRAME_BYTES - MAX_OVERHEAD_BYTES,
    LAST_UNKNOWN_OUTCOME = 79,
};

static const enum native_request_field commands[] = {
    [RINGCACHE_GET] = NATIVE_GET,
    [RINGCACHE_SET] = NATIVE_SET,
    [RINGCACHE_DELETE] = NATIVE_DELETE,
    [RINGCACHE_TOUCH] = NATIVE_TOUCH,
    [RINGCACHE_INCREMENT] = NATIVE_INCREMENT,
};

static struct bytes value_of(const struct ringcache_op *op) {
    return op->kind == RINGCACHE_SET ? bytes_of(op->value, op->value_size) : bytes_of(NULL, 0);
}

const char *codec_check_op(const struct ringcache_op *op, enum ringcache_status *status) {
    struct bytes value = value_of(op);
    *status = RINGCACHE_BAD_REQUEST;
    if ((size_t)op->kind >= COUNT_OF(commands) || !commands[op->kind]) {
        return "the operation's kind is not one that this release knows";
    }
    if ((!op->key && op->key_size) || (!value.data && value.size)) {
        return "a key or value is NULL, and its size is not 0";
    }
    // A node would skip the field, and run the operation with no condition.
    if (op->condition && op->kind != RINGCACHE_SET && op->kind != RINGCACHE_DELETE) {
        return "only a set or a delete takes a condition";
    }
    if (op->key_size > MAX_PAYLOAD_BYTES || value.size > MAX_PAYLOAD_BYTES - op->key_size) {
        *status = RINGCACHE_TOO_LARGE;
        return "the key and value do not fit in a frame";
    }
    return NULL;
}

static size_t bytes_field_size(size_t size) {
    return size ? 1 + wire_varint_size(size) + size : 0;
}

static void end_frame(struct buf *out, uint8_t *start, const uint8_t *end) {
    native_put_length(start, (size_t)(end - start) - NATIVE_LENGTH_BYTES);
    out->size += (size_t)(end - start);
}

void codec_put_op(struct buf *out, uint64_t id, unsigned database, const struct ringcache_op *op) {
    struct bytes value = value_of(op);
    uint8_t numbers[5 * WIRE_FIELD_MAX_BYTES];
    uint8_t *at = numbers;
    if (op->kind != RINGCACHE_GET) {
        // A node skips those that the command does not have.
        at = wire_put_number(at, NATIVE_ARG_TTL_MS, op->ttl_ms);
        at = wire_put_number(at, NATIVE_ARG_FLAGS, op->flags);
        at = wire_put_number(at, NATIVE_ARG_CONDITION, op->condition);
        at = wire_put_fixed64(at, NATIVE_ARG_VERSION, op->version);
        at = wire_put_number(at, NATIVE_ARG_DELTA, native_zigzag(op->delta));
    }
    size_t numbers_size = (size_t)(at - numbers);

    uint8_t *start = buf_reserve(out, MAX_OVERHEAD_BYTES + op->key_size + value.size);
    if (!start) {
        return;
    }
    at = wire_put_number(start + NATIVE_LENGTH_BYTES, NATIVE_ID, id);
    at = wire_put_number(at, NATIVE_DATABASE, database);
    size_t size = bytes_field_size(op->key_size) + bytes_field_size(value.size) + numbers_size;
    at = wire_put_header(at, commands[op->kind], size);
    at = wire_put_bytes(at, NATIVE_ARG_KEY, bytes_of(op->key, op->key_size));
    at = wire_put_bytes(at, NATIVE_ARG_VALUE, value);
    memcpy(at, numbers, numbers_size);
    end_frame(out, start, at + numbers_size);
}

// Starts a frame with `id`, with room for `size` bytes more. Returns NULL when memory has run out.
static uint8_t *begin_frame(struct buf *out, uint64_t id, size_t size) {
    uint8_t *start = buf_reserve(out, MAX_OVERHEAD_BYTES + size);
    return start ? wire_put_number(start + NATIVE_LENGTH_BYTES, NATIVE_ID, id) : NULL;
}

void codec_put_request(struct buf *out, uint64_t id, struct bytes request) {
    uint8_t *at = begin_frame(out, id, request.size);
    if (at) {
        memcpy(at, request.data, request.size);
        end_frame(out, out->data + out->size, at + request.size);
    }
}

void codec_put_auth(struct buf *out, uint64_t id, const char *password) {
    struct bytes secret = bytes_of_text(password);
    uint8_t *at = begin_frame(out, id, secret.size);
    if (at) {
        at = wire_put_header(at, NATIVE_AUTH, bytes_field_size(secret.size));
        end_frame(out, out->data + out->size, wire_put_bytes(at, 1, secret));
    }
}

void codec_put_ping(struct buf *out, uint64_t id) {
    uint8_t *at = begin_frame(out, id, 0);
    if (at) {
        end_frame(out, out->data + out->size, wire_put_header(at, NATIVE_PING, 0));
    }
}

void codec_put_get_ring(struct buf *out, uint64_t id, uint64_t known_tag) {
    uint8_t *at = begin_frame(out, id, 0);
    if (at) {
        at = wire_put_header(at, NATIVE_RING, known_tag ? 1 + sizeof(known_tag) : 0);
        end_frame(out, out->data + out->size, wire_put_fixed64(at, 1, known_tag));
    }
}

// A status of a later release keeps the meaning of its range.
static enum ringcache_status status_of(uint64_t number) {
    bool unknown = number >= RINGCACHE_OUTCOME_UNKNOWN && number <= LAST_UNKNOWN_OUTCOME;
    return unknown || number > INT32_MAX ? RINGCACHE_OUTCOME_UNKNOWN
                                         : (enum ringcache_status)number;
}

bool codec_read_reply(struct bytes frame, struct reply *reply) {
    *reply = (struct reply){.frame = frame};
    struct wire_reader reader = wire_read(frame);
    struct wire_field field;
    while (wire_next(&reader, &field)) {
        switch (field.id) {
        case NATIVE_ID:
            reply->id = field.number;
            break;
        case NATIVE_RESULT_STATUS:
            reply->status = status_of(field.number);
            break;
        case NATIVE_RESULT_ERROR:
            reply->error = field.bytes;
            break;
        case NATIVE_RESULT_VALUE:
            reply->value = field.bytes;
            break;
        case NATIVE_RESULT_FLAGS:
            reply->flags = (uint32_t)field.number;
            break;
        case NATIVE_RESULT_VERSION:
            reply->version = field.number;
            break;
        case NATIVE_RESULT_TTL_MS:
            reply->ttl_ms = field.number;
            break;
        case NATIVE_RESULT_NUMBER:
            reply->number = native_unzigzag(field.number);
            break;
        case NATIVE_RESULT_USE_ANOTHER_NODE:
            reply->use_another_node = field.number != 0;
            break;
        case NATIVE_MEMBER_ID:
            reply->member_id = field.number;
            break;
        default:
            break;
        }
    }
    return !reader.failed;
}
