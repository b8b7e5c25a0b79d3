// The native protocol on a session: input cut at any byte gives the same responses.
#include "common/util.h"
#include "server/protocol/native/encode.h"
#include "server/protocol/native/native.h"
#include "tests/unit/protocol/rig.h"
#include "tests/unit/unit.h"

enum {
    OVERSIZED_BYTES = 200 * 1000
};

// A request whose command has `text` as its field 1. A Set gets a value of `padding` bytes.
static void add_request(struct buf *input, uint64_t id, enum native_request_field command,
                        const char *text, size_t padding) {
    uint8_t body[64];
    uint8_t *end = wire_put_bytes(body, 1, bytes_of_text(text));
    if (command == NATIVE_SET) {
        end = wire_put_header(end, NATIVE_ARG_VALUE, padding);
    }
    uint8_t head[32];
    uint8_t *at = wire_put_number(head + NATIVE_LENGTH_BYTES, NATIVE_ID, id);
    size_t body_size = (size_t)(end - body) + padding;
    at = wire_put_header(at, command, body_size);
    native_put_length(head, (size_t)(at - head) - NATIVE_LENGTH_BYTES + body_size);
    buf_append(input, head, (size_t)(at - head));
    buf_append(input, body, (size_t)(end - body));
    memset(buf_reserve(input, padding), 'v', padding);
    input->size += padding;
}

static const struct {
    enum native_request_field command;
    Ringcache__Client__Status status;
    const char *text;
    size_t value_size;
} script[] = {
    {NATIVE_GET, NATIVE_STATUS(AUTH_REQUIRED), "key", 0},
    {NATIVE_SET, NATIVE_STATUS(AUTH_REQUIRED), "key", 20000},
    {NATIVE_AUTH, NATIVE_STATUS(AUTH_FAILED), "guess", 0},
    {NATIVE_AUTH, NATIVE_STATUS(OK), "secret", 0},
    {NATIVE_SET, NATIVE_STATUS(TOO_LARGE), "key", OVERSIZED_BYTES},
    {NATIVE_GET, NATIVE_STATUS(MISS), "key", 0},
    {NATIVE_SET, NATIVE_STATUS(OK), "key", 20000},
    {NATIVE_DELETE, NATIVE_STATUS(OK), "key", 0},
};

static void check_responses(struct bytes output) {
    CU_ASSERT_FATAL(output.size > NATIVE_PREFACE_BYTES && native_preface_version(output.data) == 1);
    output = bytes_after(output, NATIVE_PREFACE_BYTES);
    for (size_t i = 0; i < COUNT_OF(script); i++) {
        CU_ASSERT_FATAL(output.size > NATIVE_LENGTH_BYTES);
        size_t size = native_get_length(output.data);
        Ringcache__Client__Response *response =
            ringcache__client__response__unpack(NULL, size, output.data + NATIVE_LENGTH_BYTES);
        CU_ASSERT_FATAL(response && response->id == i + 1 && response->status == script[i].status);
        ringcache__client__response__free_unpacked(response, NULL);
        output = bytes_after(output, NATIVE_LENGTH_BYTES + size);
    }
    CU_ASSERT_EQUAL(output.size, 0);
}

static void any_cut_gives_the_same_responses(void) {
    struct buf input = {0};
    buf_append(&input, NATIVE_PREFACE, NATIVE_PREFACE_BYTES);
    for (size_t i = 0; i < COUNT_OF(script); i++) {
        add_request(&input, i + 1, script[i].command, script[i].text, script[i].value_size);
    }
    struct rig *rig = rig_new((const char *[]){"--max-value", "32kb", NULL}, "secret");
    const size_t steps[] = {1, 3, 7, 31, 33, 4096, 16384, SIZE_MAX};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        struct rig_client *client = rig_connect(rig, &protocol_native);
        struct buf output = {0};
        for (struct bytes rest = buf_bytes(&input); rest.size;) {
            size_t size = MIN_OF(rest.size, steps[i]);
            buf_append_bytes(&output, rig_send(client, bytes_of(rest.data, size)));
            rest = bytes_after(rest, size);
        }
        check_responses(buf_bytes(&output));
        CU_ASSERT_FALSE(rig_is_closed(client));
        buf_free(&output);
    }
    rig_free(rig);
    buf_free(&input);
}

UNIT_MAIN("native session", UNIT(any_cut_gives_the_same_responses))
