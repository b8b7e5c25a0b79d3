// Both sides of AskQuestion.count_keys in admin.proto.
#include "server/protocol/resp/key_count.h"

#include "common/wire.h"

enum {
    QUESTION_FIELD = 2,
    ANSWER_FIELD = 7,
    VIEW_FIELD = 1,
    SLOTS_FIELD = 2,
    KEYS_FIELD = 3,
    COUNT_BYTES = 3 * WIRE_FIELD_MAX_BYTES,
};

bool key_count_ask(struct session *session, struct request *request, unsigned db) {
    struct view *view = session->server->view(session->server->context);
    uint8_t *question = buf_reserve(&request->text, WIRE_FIELD_MAX_BYTES);
    bool is_asked = view && question && request_renew(session, request, view->count);
    for (unsigned i = 0; is_asked && i < view->count; i++) {
        uint8_t *end = wire_put_number(question, QUESTION_FIELD, db + 1);
        request->ops[i].kind = OP_ASK;
        request->ops[i].version = view->members[i].id;
        request->ops[i].value = bytes_of(question, (size_t)(end - question));
    }
    view_release(view);
    return is_asked;
}

static struct wire_field find_field(struct bytes message, unsigned id) {
    struct wire_reader reader = wire_read(message);
    for (struct wire_field field; wire_next(&reader, &field);) {
        if (field.id == id) {
            return field;
        }
    }
    return (struct wire_field){0};
}

bool key_count_sum(const struct request *request, size_t *keys) {
    uint64_t view = 0;
    uint64_t slots = 0;
    *keys = 0;
    for (size_t i = 0; i < request->op_count; i++) {
        const struct op_result *result = &request->ops[i].result;
        struct bytes count = find_field(result->value, ANSWER_FIELD).bytes;
        uint64_t checksum = find_field(count, VIEW_FIELD).number;
        if (result->status != OP_OK || !checksum || (i && checksum != view)) {
            return false;
        }
        view = checksum;
        slots += find_field(count, SLOTS_FIELD).number;
        *keys += find_field(count, KEYS_FIELD).number;
    }
    return slots == RING_SLOTS;
}

bool key_count_answer(const struct cluster_worker *cluster, struct bytes question,
                      struct buf *answer) {
    uint64_t asked = find_field(question, QUESTION_FIELD).number;
    struct key_count count;
    uint8_t *room = NULL;
    if (asked && asked <= STORE_DATABASES &&
        cluster_count_keys(cluster, (unsigned)asked - 1, &count) &&
        (room = buf_reserve(answer, WIRE_FIELD_MAX_BYTES + COUNT_BYTES))) {
        uint8_t fields[COUNT_BYTES];
        uint8_t *at = wire_put_fixed64(fields, VIEW_FIELD, count.view_checksum);
        at = wire_put_number(wire_put_number(at, SLOTS_FIELD, count.slots), KEYS_FIELD, count.keys);
        struct bytes packed = bytes_of(fields, (size_t)(at - fields));
        answer->size += (size_t)(wire_put_bytes(room, ANSWER_FIELD, packed) - room);
    }
    return asked != 0;
}
