// Holds the hand-written encoders and decoders of the native protocol to protobuf-c.
#include "common/rng.h"
#include "common/util.h"
#include "server/protocol/native/encode.h"
#include "server/protocol/output.h"
#include "tests/unit/unit.h"

enum {
    ROUNDS = 20000,
    NOW_MS = 1000000,
    MAX_BYTES = 300,
};

static const struct native_scope scope = {NOW_MS, MAX_BYTES, 3};
static uint8_t noise[2 * MAX_BYTES];

static struct rng start(void) {
    struct rng rng = {unit_seed()};
    for (size_t i = 0; i < sizeof(noise); i++) {
        noise[i] = (uint8_t)rng_next(&rng);
    }
    return rng;
}

// Of any width, and often 0.
static uint64_t any_number(struct rng *rng) {
    return rng_below(rng, 4) ? rng_next(rng) >> rng_below(rng, 64) : 0;
}

static ProtobufCBinaryData any_bytes(struct rng *rng) {
    size_t size = any_number(rng) % MAX_BYTES;
    return (ProtobufCBinaryData){size, noise + rng_below(rng, MAX_BYTES)};
}

static bool same_bytes(ProtobufCBinaryData theirs, struct bytes ours) {
    return bytes_equal(bytes_of(theirs.data, theirs.len), ours);
}

static const struct native_fault *decode(struct bytes frame, struct native_request *request,
                                         struct op *op) {
    const struct native_fault *fault = native_decode_request(frame, request);
    *op = (struct op){0};
    return fault || request->command >= NATIVE_BATCH
               ? fault
               : native_decode_op(request->command, request->body, &scope, op);
}

static void field_numbers_are_the_schemas(void) {
    const ProtobufCMessageDescriptor *request = &ringcache__client__request__descriptor;
    const ProtobufCMessageDescriptor *operation = &ringcache__client__operation__descriptor;
    const struct {
        const ProtobufCMessageDescriptor *message;
        const char *name;
        unsigned number;
    } fields[] = {
        {request, "id", NATIVE_ID},
        {request, "database", NATIVE_DATABASE},
        {request, "batch", NATIVE_BATCH},
        {request, "auth", NATIVE_AUTH},
        {request, "ping", NATIVE_PING},
        {request, "flush", NATIVE_FLUSH},
        {request, "stats", NATIVE_STATS},
        {request, "ring", NATIVE_RING},
        {request, "hot_keys", NATIVE_HOT_KEYS},
        {request, "leave", NATIVE_LEAVE},
        {operation, "get", NATIVE_GET},
        {operation, "set", NATIVE_SET},
        {operation, "delete", NATIVE_DELETE},
        {operation, "touch", NATIVE_TOUCH},
        {operation, "increment", NATIVE_INCREMENT},
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        const ProtobufCFieldDescriptor *field =
            protobuf_c_message_descriptor_get_field_by_name(fields[i].message, fields[i].name);
        CU_ASSERT(field && field->id == fields[i].number);
    }
}

// A random request on a key, and the operation that it stands for.
struct sample {
    Ringcache__Client__Request request;
    Ringcache__Client__Get get;
    Ringcache__Client__Set set;
    Ringcache__Client__Delete removal;
    Ringcache__Client__Touch touch;
    Ringcache__Client__Increment increment;
    struct op op;
};

static void choose_command(struct sample *s, enum native_request_field command) {
    int64_t expire_ms = s->set.ttl_ms ? NOW_MS + (int64_t)s->set.ttl_ms : 0;
    static const uint32_t options[] = {0, OP_IF_ABSENT, OP_IF_PRESENT, OP_IF_VERSION};
    s->request.command_case = (Ringcache__Client__Request__CommandCase)command;
    if (command == NATIVE_GET) {
        s->request.get = &s->get;
        s->op = (struct op){.kind = OP_GET, .options = OP_WANT_VALUE};
    } else if (command == NATIVE_SET) {
        s->request.set = &s->set;
        s->op = (struct op){.kind = OP_SET, .options = options[s->set.condition]};
        s->op.value = bytes_of(s->set.value.data, s->set.value.len);
        s->op.flags = s->set.flags;
        s->op.version = s->set.version;
        s->op.expire_ms = expire_ms;
    } else if (command == NATIVE_DELETE) {
        s->request.delete_ = &s->removal;
        s->op = (struct op){.kind = OP_DELETE, .options = options[s->removal.condition]};
        s->op.version = s->removal.version;
    } else if (command == NATIVE_TOUCH) {
        s->request.touch = &s->touch;
        s->op = (struct op){.kind = OP_TOUCH, .expire_ms = expire_ms};
    } else {
        s->request.increment = &s->increment;
        s->op = (struct op){.kind = OP_INCR, .expire_ms = expire_ms, .number = s->increment.delta};
    }
}

static void draw_sample(struct rng *rng, struct sample *s) {
    *s = (struct sample){RINGCACHE__CLIENT__REQUEST__INIT,
                         RINGCACHE__CLIENT__GET__INIT,
                         RINGCACHE__CLIENT__SET__INIT,
                         RINGCACHE__CLIENT__DELETE__INIT,
                         RINGCACHE__CLIENT__TOUCH__INIT,
                         RINGCACHE__CLIENT__INCREMENT__INIT,
                         .op = {.kind = OP_GET}};
    s->request.id = any_number(rng);
    s->request.database = (uint32_t)rng_below(rng, STORE_DATABASES);
    s->get.key = s->set.key = s->removal.key = s->touch.key = s->increment.key = any_bytes(rng);
    s->set.ttl_ms = s->touch.ttl_ms = s->increment.ttl_ms = any_number(rng) >> 24;
    s->set.value = any_bytes(rng);
    s->set.flags = (uint32_t)any_number(rng);
    s->set.condition = (Ringcache__Client__Condition)rng_below(rng, 4);
    if (s->set.condition == RINGCACHE__CLIENT__CONDITION__CONDITION_IF_VERSION) {
        s->removal.condition = s->set.condition;
        s->removal.version = s->set.version = any_number(rng);
    }
    s->increment.delta = (int64_t)(any_number(rng) ^ (0 - rng_below(rng, 2)));
    choose_command(s, (enum native_request_field)(NATIVE_GET + rng_below(rng, 5)));
}

static void requests_decode_as_they_were_packed(void) {
    struct rng rng = start();
    for (int round = 0; round < ROUNDS; round++) {
        struct sample s;
        draw_sample(&rng, &s);
        uint8_t frame[3 * MAX_BYTES];
        size_t size = ringcache__client__request__pack(&s.request, frame);
        struct native_request request;
        struct op op;
        CU_ASSERT_FATAL(decode(bytes_of(frame, size), &request, &op) == NULL);
        CU_ASSERT_FATAL(request.id == s.request.id && request.database == s.request.database);
        CU_ASSERT_FATAL(same_bytes(s.get.key, op.key.bytes) && op.key.db == scope.database);
        CU_ASSERT_FATAL(op.kind == s.op.kind && op.options == s.op.options);
        CU_ASSERT_FATAL(bytes_equal(op.value, s.op.value) && op.flags == s.op.flags);
        CU_ASSERT_FATAL(op.version == s.op.version && op.expire_ms == s.op.expire_ms);
        CU_ASSERT_FATAL(op.number == s.op.number);

        struct native_request peeked = native_peek_request(bytes_of(frame, MIN_OF(size, 16U)));
        CU_ASSERT_FATAL(peeked.id == request.id && peeked.command == request.command);
        // The command is last, so whatever is cut off leaves it incomplete or missing.
        CU_ASSERT_FATAL(decode(bytes_of(frame, rng_below(&rng, size)), &request, &op) != NULL);
    }
}

static struct op draw_result(struct rng *rng) {
    static const enum op_kind kinds[] = {OP_GET, OP_GET, OP_SET, OP_DELETE, OP_TOUCH, OP_INCR};
    struct op op = {.kind = kinds[rng_below(rng, COUNT_OF(kinds))]};
    ProtobufCBinaryData value = any_bytes(rng);
    op.result.status = rng_below(rng, 2) ? OP_OK : (enum op_status)rng_below(rng, 50);
    op.result.value = bytes_of(value.data, value.len);
    op.result.flags = (uint32_t)any_number(rng);
    op.result.version = any_number(rng);
    op.result.expire_ms = (int64_t)(any_number(rng) >> 8);
    op.result.number = (int64_t)(any_number(rng) ^ (0 - rng_below(rng, 2)));
    return op;
}

static void check_result(const Ringcache__Client__Result *got, const struct op *op) {
    if (!got) {
        CU_FAIL("the result does not unpack");
        return;
    }
    const struct op_result *result = &op->result;
    bool ok = result->status == OP_OK;
    bool read = ok && op->kind == OP_GET;
    int64_t ttl_ms = read && result->expire_ms ? MAX_OF(result->expire_ms - NOW_MS, 1) : 0;
    bool error = got->status >= NATIVE_STATUS(BAD_REQUEST);
    CU_ASSERT_FATAL(got->status == native_status_of(result->status));
    CU_ASSERT_FATAL(strcmp(got->error, error ? op_status_text(result->status) : "") == 0);
    CU_ASSERT_FATAL(same_bytes(got->value, read ? result->value : bytes_of(NULL, 0)));
    CU_ASSERT_FATAL(got->flags == (read ? result->flags : 0) && got->ttl_ms == (uint64_t)ttl_ms);
    CU_ASSERT_FATAL(got->version == (read || (ok && op->kind == OP_SET) ? result->version : 0));
    CU_ASSERT_FATAL(got->number == (ok && op->kind == OP_INCR ? result->number : 0));
}

// The one frame in `output`.
static struct bytes frame_of(const struct output *output) {
    struct bytes frame = bytes_after(buf_bytes(&output->buf), NATIVE_LENGTH_BYTES);
    CU_ASSERT_FATAL(native_get_length(output->buf.data) == frame.size);
    return frame;
}

static void a_response_unpacks_as_its_result(void) {
    struct rng rng = start();
    for (int round = 0; round < ROUNDS; round++) {
        struct op op = draw_result(&rng);
        uint64_t id = any_number(&rng);
        struct output output = {0};
        native_encode_op(&output, id, &op, NOW_MS);
        struct bytes frame = frame_of(&output);
        Ringcache__Client__Response *response =
            ringcache__client__response__unpack(NULL, frame.size, frame.data);
        Ringcache__Client__Result *result =
            ringcache__client__result__unpack(NULL, frame.size, frame.data);
        CU_ASSERT_FATAL(response && response->id == id && !response->base.n_unknown_fields);
        check_result(result, &op);
        ringcache__client__result__free_unpacked(result, NULL);
        ringcache__client__response__free_unpacked(response, NULL);
        output_free(&output);
    }
}

static void a_batch_unpacks_as_its_results(void) {
    struct rng rng = start();
    for (int round = 0; round < ROUNDS / 10; round++) {
        struct op ops[8];
        size_t count = rng_below(&rng, COUNT_OF(ops) + 1);
        for (size_t i = 0; i < count; i++) {
            ops[i] = draw_result(&rng);
        }
        struct output output = {0};
        native_encode_batch(&output, 300, ops, count, NOW_MS);
        struct bytes frame = frame_of(&output);
        Ringcache__Client__Response *response =
            ringcache__client__response__unpack(NULL, frame.size, frame.data);
        CU_ASSERT_FATAL(response && response->id == 300 && response->n_results == count);
        for (size_t i = 0; i < count; i++) {
            check_result(response->results[i], &ops[i]);
        }
        ringcache__client__response__free_unpacked(response, NULL);
        output_free(&output);
    }
}

UNIT_MAIN("native messages", UNIT(field_numbers_are_the_schemas),
          UNIT(requests_decode_as_they_were_packed), UNIT(a_response_unpacks_as_its_result),
          UNIT(a_batch_unpacks_as_its_results))
