// Reads the native protocol's requests, with no allocation.
#include "server/protocol/native/decode.h"

#include "server/protocol/limits.h"

#define CONDITION(name) RINGCACHE__CLIENT__CONDITION__CONDITION_##name
#define BIT(number) ((uint64_t)1 << (number))

static const uint64_t max_ttl_ms = 100ULL * 366 * 24 * 60 * 60 * 1000;

static const struct native_fault
    malformed = {NATIVE_STATUS(BAD_REQUEST), "the frame is not a Request of client.proto"},
    two_commands = {NATIVE_STATUS(BAD_REQUEST), "a message may hold only one command"},
    no_command = {NATIVE_STATUS(UNSUPPORTED), "no command that this release knows was given"},
    bad_database = {NATIVE_STATUS(BAD_REQUEST), "the database must be from 0 to 15"},
    bad_ttl = {NATIVE_STATUS(BAD_REQUEST), "ttl_ms is over 100 years; 0 never expires"},
    bad_condition = {NATIVE_STATUS(UNSUPPORTED), "this command does not take that condition"},
    unused_version = {NATIVE_STATUS(BAD_REQUEST), "a version needs CONDITION_IF_VERSION"},
    long_key = {NATIVE_STATUS(TOO_LARGE), "the key is longer than 65536 bytes"},
    long_value = {NATIVE_STATUS(TOO_LARGE), "the value is larger than --max-value allows"},
    long_batch = {NATIVE_STATUS(TOO_LARGE), "a batch may hold at most 262144 operations"};

_Static_assert(LIMIT_KEY_BYTES == 65536 && LIMIT_ARGUMENTS == 262144, "update the texts above");

static const uint64_t key_commands = BIT(NATIVE_GET) | BIT(NATIVE_SET) | BIT(NATIVE_DELETE) |
                                     BIT(NATIVE_TOUCH) | BIT(NATIVE_INCREMENT);
static const uint64_t other_commands = BIT(NATIVE_BATCH) | BIT(NATIVE_AUTH) | BIT(NATIVE_PING) |
                                       BIT(NATIVE_FLUSH) | BIT(NATIVE_STATS) | BIT(NATIVE_RING) |
                                       BIT(NATIVE_HOT_KEYS) | BIT(NATIVE_LEAVE);

static const struct {
    enum op_kind kind;
    uint32_t options;
    uint64_t fields; // beside the key
} forms[] = {
    [NATIVE_GET] = {OP_GET, OP_WANT_VALUE, 0},
    [NATIVE_SET] = {OP_SET, 0,
                    BIT(NATIVE_ARG_VALUE) | BIT(NATIVE_ARG_TTL_MS) | BIT(NATIVE_ARG_FLAGS) |
                        BIT(NATIVE_ARG_CONDITION) | BIT(NATIVE_ARG_VERSION)},
    [NATIVE_DELETE] = {OP_DELETE, 0, BIT(NATIVE_ARG_CONDITION) | BIT(NATIVE_ARG_VERSION)},
    [NATIVE_TOUCH] = {OP_TOUCH, 0, BIT(NATIVE_ARG_TTL_MS)},
    [NATIVE_INCREMENT] = {OP_INCR, 0, BIT(NATIVE_ARG_DELTA) | BIT(NATIVE_ARG_TTL_MS)},
};

static const enum wire_type argument_types[] = {
    [NATIVE_ARG_KEY] = WIRE_BYTES,        [NATIVE_ARG_VALUE] = WIRE_BYTES,
    [NATIVE_ARG_TTL_MS] = WIRE_VARINT,    [NATIVE_ARG_FLAGS] = WIRE_VARINT,
    [NATIVE_ARG_CONDITION] = WIRE_VARINT, [NATIVE_ARG_VERSION] = WIRE_FIXED64,
    [NATIVE_ARG_DELTA] = WIRE_VARINT,
};

static inline bool is_among(uint64_t field, uint64_t fields) {
    return field < 64 && (fields >> field & 1);
}

// Reads a Request, or an Operation, which has fewer commands and neither id nor database.
static inline const struct native_fault *decode_envelope(struct bytes message, bool whole,
                                                         struct native_request *request) {
    uint64_t commands = whole ? key_commands | other_commands : key_commands;
    struct wire_reader reader = wire_read(message);
    struct wire_field field;
    *request = (struct native_request){0};
    while (wire_next(&reader, &field)) {
        if (is_among(field.id, commands)) {
            if (field.type != WIRE_BYTES || request->command) {
                return request->command ? &two_commands : &malformed;
            }
            request->command = (enum native_request_field)field.id;
            request->body = field.bytes;
        } else if (whole && (field.id == NATIVE_ID || field.id == NATIVE_DATABASE)) {
            if (field.type != WIRE_VARINT) {
                return &malformed;
            }
            *(field.id == NATIVE_ID ? &request->id : &request->database) = field.number;
        } else if (field.id == 0) {
            return &malformed;
        }
    }
    if (reader.failed) {
        return &malformed;
    }
    if (request->database >= STORE_DATABASES) {
        return &bad_database;
    }
    return request->command ? NULL : &no_command;
}

const struct native_fault *native_decode_request(struct bytes frame,
                                                 struct native_request *request) {
    return decode_envelope(frame, true, request);
}

static const struct native_fault *apply_condition(uint64_t condition, struct op *op) {
    if (condition == CONDITION(IF_VERSION)) {
        op->options |= OP_IF_VERSION;
        return NULL;
    }
    if (condition == CONDITION(IF_ABSENT) && op->kind == OP_SET) {
        op->options |= OP_IF_ABSENT;
    } else if (condition == CONDITION(IF_PRESENT) && op->kind == OP_SET) {
        op->options |= OP_IF_PRESENT;
    } else if (condition != CONDITION(NONE)) {
        return &bad_condition;
    }
    // Whoever forgot the condition would get a plain write, and never learn of it.
    return op->version ? &unused_version : NULL;
}

const struct native_fault *native_decode_op(enum native_request_field command, struct bytes body,
                                            const struct native_scope *scope, struct op *op) {
    uint64_t fields = forms[command].fields | BIT(NATIVE_ARG_KEY);
    uint64_t numbers[NATIVE_ARG_DELTA + 1] = {0};
    struct wire_reader reader = wire_read(body);
    struct wire_field field;
    // Keys and values that are left out must still point somewhere.
    op->key.bytes = op->value = bytes_of(body.data, 0);
    while (wire_next(&reader, &field)) {
        if (!is_among(field.id, fields)) {
            continue;
        }
        if (field.type != argument_types[field.id]) {
            return &malformed;
        }
        if (field.id == NATIVE_ARG_KEY) {
            op->key.bytes = field.bytes;
        } else if (field.id == NATIVE_ARG_VALUE) {
            op->value = field.bytes;
        } else {
            numbers[field.id] = field.number;
        }
    }
    if (reader.failed) {
        return &malformed;
    }
    if (op->key.bytes.size > LIMIT_KEY_BYTES) {
        return &long_key;
    }
    op->kind = forms[command].kind;
    op->options = forms[command].options;
    op->key.db = scope->database;
    if (command == NATIVE_GET) {
        return NULL;
    }
    uint64_t ttl_ms = numbers[NATIVE_ARG_TTL_MS];
    if (op->value.size > scope->max_value_bytes || ttl_ms > max_ttl_ms) {
        return ttl_ms > max_ttl_ms ? &bad_ttl : &long_value;
    }
    op->expire_ms = ttl_ms ? scope->now_ms + (int64_t)ttl_ms : 0;
    op->flags = (uint32_t)numbers[NATIVE_ARG_FLAGS];
    op->version = numbers[NATIVE_ARG_VERSION];
    op->number = native_unzigzag(numbers[NATIVE_ARG_DELTA]);
    return apply_condition(numbers[NATIVE_ARG_CONDITION], op);
}

const struct native_fault *native_decode_batch(struct bytes body, const struct native_scope *scope,
                                               struct op *ops, size_t *count) {
    struct wire_reader reader = wire_read(body);
    struct wire_field field;
    struct op scratch = {0};
    *count = 0;
    while (wire_next(&reader, &field)) {
        if (field.id != 1) {
            continue;
        }
        if (field.type != WIRE_BYTES || *count == LIMIT_ARGUMENTS) {
            return field.type != WIRE_BYTES ? &malformed : &long_batch;
        }
        struct native_request operation;
        const struct native_fault *fault = decode_envelope(field.bytes, false, &operation);
        if (!fault) {
            struct op *op = ops ? &ops[*count] : &scratch;
            fault = native_decode_op(operation.command, operation.body, scope, op);
        }
        if (fault) {
            return fault;
        }
        ++*count;
    }
    return reader.failed ? &malformed : NULL;
}

const struct native_fault *native_decode_argument(struct bytes body, enum wire_type type,
                                                  struct wire_field *field) {
    struct wire_reader reader = wire_read(body);
    struct wire_field next;
    *field = (struct wire_field){0};
    while (wire_next(&reader, &next)) {
        if (next.id == 1) {
            *field = next;
            reader.failed = next.type != type;
        }
    }
    return reader.failed ? &malformed : NULL;
}

struct native_request native_peek_request(struct bytes start) {
    struct native_request request = {0};
    struct wire_reader reader = wire_read(start);
    struct wire_field field = {0};
    while (wire_next(&reader, &field) && field.type == WIRE_VARINT) {
        if (field.id == NATIVE_ID) {
            request.id = field.number;
        }
    }
    // The field that stopped the loop has its tag read, even if its bytes are yet to come.
    if (field.type == WIRE_BYTES && is_among(field.id, key_commands | other_commands)) {
        request.command = (enum native_request_field)field.id;
    }
    return request;
}
