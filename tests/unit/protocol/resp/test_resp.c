// RESP through a session with a clock that the test moves, and its table and reader alone.
#include "server/protocol/limits.h"
#include "server/protocol/resp/command.h"
#include "server/protocol/resp/resp.h"
#include "tests/unit/protocol/rig.h"
#include "tests/unit/unit.h"

#include <stdlib.h>

#define CHECK(client, input, expected)                                                             \
    CU_ASSERT_STRING_EQUAL(rig_send(client, bytes_of_text(input)).data, expected)

static void expiry_follows_the_clock(void) {
    struct rig *rig = rig_new(NULL, NULL);
    struct rig_client *client = rig_connect(rig, &protocol_resp);
    CHECK(client, "SET k 1 PX 2499\nTTL k\nPEXPIRETIME k\nEXPIRETIME k\n",
          "+OK\r\n:2\r\n:1800000002499\r\n:1800000002\r\n");
    CHECK(client, "PEXPIRE k 2499 GT\nPEXPIRE k 2500 GT\nTTL k\n", ":0\r\n:1\r\n:3\r\n");
    rig_wait(rig, 2499);
    CHECK(client, "SET k w KEEPTTL\nPTTL k\nTIME\n",
          "+OK\r\n:1\r\n*2\r\n$10\r\n1800000002\r\n$6\r\n499000\r\n");
    rig_wait(rig, 1);
    CHECK(client, "GET k\nTTL k\n", "$-1\r\n:-2\r\n");
    rig_free(rig);
}

static void a_queued_expiry_counts_from_exec(void) {
    struct rig *rig = rig_new(NULL, NULL);
    struct rig_client *client = rig_connect(rig, &protocol_resp);
    CHECK(client, "MULTI\nSETEX k 1 v\nPTTL k\n", "+OK\r\n+QUEUED\r\n+QUEUED\r\n");
    rig_wait(rig, 2000);
    CHECK(client, "EXEC\n", "*2\r\n+OK\r\n:1000\r\n");
    CHECK(client, "WATCH k\nMULTI\nSELECT 1\n", "+OK\r\n+OK\r\n+QUEUED\r\n");
    rig_wait(rig, 1000);
    CHECK(client, "EXEC\nSET k 1\nSELECT 0\nEXISTS k\n", "*-1\r\n+OK\r\n+OK\r\n:1\r\n");
    rig_free(rig);
}

static void a_small_max_value_leaves_room_for_keys_and_refuses_a_whole_mset(void) {
    struct rig *rig = rig_new((const char *const[]){"--max-value", "1024", NULL}, NULL);
    struct rig_client *client = rig_connect(rig, &protocol_resp);
    struct buf input = {0};
    buf_printf(&input, "MSET a 1 b %01025d\nEXISTS a\n*2\r\n$4\r\nINCR\r\n$2000\r\n%02000d\r\n", 0,
               0);
    CHECK(client, (char *)input.data,
          "-ERR string exceeds maximum allowed size (--max-value or --memory)\r\n:0\r\n:1\r\n");
    buf_free(&input);
    rig_free(rig);
}

// Queues `command` so many times behind a write and a SELECT, neither of which may take effect.
static void check_exec_is_refused(struct rig_client *client, struct bytes command, int times) {
    CHECK(client, "SET k old\nMULTI\nSET k new\nSELECT 1\n",
          "+OK\r\n+OK\r\n+QUEUED\r\n+QUEUED\r\n");
    for (int i = 0; i < times; i++) {
        CU_ASSERT_STRING_EQUAL(rig_send(client, command).data, "+QUEUED\r\n");
    }
    CU_ASSERT(bytes_start_with(rig_send(client, bytes_of_text("EXEC\n")), "-EXECABORT "));
    CHECK(client, "GET k\n", "$3\r\nold\r\n");
}

static void a_transaction_with_too_many_operations_is_refused(void) {
    struct rig *rig = rig_new(NULL, NULL);
    struct buf command = {0};
    resp_put_array(&command, LIMIT_ARGUMENTS);
    resp_put_text(&command, "PUBSUB");
    resp_put_text(&command, "NUMSUB");
    for (int i = 2; i < LIMIT_ARGUMENTS; i++) {
        resp_put_text(&command, "c");
    }
    check_exec_is_refused(rig_connect(rig, &protocol_resp), buf_bytes(&command), 2);
    buf_free(&command);
    rig_free(rig);
}

static void a_transaction_with_vast_replies_is_refused(void) {
    struct rig *rig = rig_new(NULL, NULL);
    struct rig_client *client = rig_connect(rig, &protocol_resp);
    struct buf command = {0};
    buf_printf(&command, "CLIENT TRACKING ON BCAST");
    for (int i = 0; i < 50; i++) {
        buf_printf(&command, " PREFIX %01000d", i);
    }
    buf_printf(&command, "\n");
    CHECK(client, (char *)command.data, "+OK\r\n");
    check_exec_is_refused(client, bytes_of_text("CLIENT TRACKINGINFO\n"), 1500);
    buf_free(&command);
    rig_free(rig);
}

static bool is_for_the_bus(const struct command_spec *row) {
    bool is_pubsub = !strcmp(row->group, "pubsub") && !(row->flags & COMMAND_CONTAINER) &&
                     strcmp(row->name, "pubsub|help") != 0;
    return is_pubsub || !strcmp(row->name, "client|tracking");
}

static void every_row_is_found_by_its_name_alone(void) {
    for (const struct command_spec *row = command_table; row < command_table + command_table_size;
         row++) {
        struct bytes name = bytes_of_text(row->name);
        const char *bar = strchr(row->name, '|');
        CU_ASSERT_EQUAL(bar != NULL, (row->flags & COMMAND_SUB) != 0);
        CU_ASSERT(row->run || (row->flags & COMMAND_CONTAINER && row->arity == -2));
        bool makes_ops = row->keys.first ? !(row->flags & COMMAND_PROCEDURE) : is_for_the_bus(row);
        CU_ASSERT_EQUAL(row->reply != NULL, makes_ops);
        if (bar) {
            struct bytes words[] = {bytes_of(row->name, (size_t)(bar - row->name)),
                                    bytes_of_text(bar + 1)};
            CU_ASSERT_PTR_EQUAL(spec_resolve(words, 2), row);
        }
        CU_ASSERT_PTR_EQUAL(spec_find(name), bar ? NULL : row);
        CU_ASSERT_PTR_NULL(spec_find(bytes_of(row->name, name.size + 1)));
    }
    CU_ASSERT_PTR_NULL(spec_find(bytes_of_text("")));
}

// What the reader has passed is overwritten, so it fails if it looks back before the last byte.
static void a_command_in_pieces_is_checked_once(void) {
    struct buf whole = {0};
    resp_put_array(&whole, 100);
    for (int i = 0; i < 100; i++) {
        resp_put_decimal(&whole, i);
    }
    uint8_t *scribbled = memcpy(malloc(whole.size), whole.data, whole.size);
    struct frame_reader reader = {0};
    struct frame_limits limits = {100, 10000};
    struct frame frame;
    for (size_t size = 1; size < whole.size; size++) {
        CU_ASSERT_EQUAL(resp_frame_read(&reader, limits, bytes_of(scribbled, size), &frame),
                        FRAME_MORE);
        CU_ASSERT(size - reader.checked_bytes < sizeof "$2\r\n99\r\n");
        memset(scribbled, '!', reader.checked_bytes);
    }
    CU_ASSERT_FATAL(resp_frame_read(&reader, limits, buf_bytes(&whole), &frame) == FRAME_COMMAND);
    CU_ASSERT(frame.count == 100 && bytes_equal(frame.args[99], bytes_of_text("99")));
    resp_frame_close(&frame);
    free(scribbled);
    buf_free(&whole);
}

UNIT_MAIN("resp", UNIT(expiry_follows_the_clock), UNIT(a_queued_expiry_counts_from_exec),
          UNIT(a_small_max_value_leaves_room_for_keys_and_refuses_a_whole_mset),
          UNIT(a_transaction_with_too_many_operations_is_refused),
          UNIT(a_transaction_with_vast_replies_is_refused),
          UNIT(every_row_is_found_by_its_name_alone), UNIT(a_command_in_pieces_is_checked_once))
