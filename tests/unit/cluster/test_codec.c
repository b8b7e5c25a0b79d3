// The hand-written codec agrees with peer.proto, as protobuf-c reads and writes it.
#include "server/cluster/route/codec.h"
#include "server/cluster/slots/record.h"
#include "tests/unit/unit.h"

#include "peer.pb-c.h"

static const uint8_t VALUE[20000] = {1, 2, 3};

static Ringcache__Peer__Frame *unpack(const uint8_t *start, const uint8_t *end) {
    Ringcache__Peer__Frame *frame =
        ringcache__peer__frame__unpack(NULL, (size_t)(end - start), start);
    CU_ASSERT_PTR_NOT_NULL_FATAL(frame);
    return frame;
}

static struct bytes repack(const ProtobufCMessage *message) {
    static uint8_t packed[sizeof VALUE + 256];
    return bytes_of(packed, protobuf_c_message_pack(message, packed));
}

static void an_op_with_every_field_at_its_widest(void) {
    static uint8_t frame[sizeof VALUE + 3 + MESSAGE_OVERHEAD_BYTES];
    struct op op = {.key = {bytes_of_text("key"), 0, 16383, 15},
                    .value = bytes_of(VALUE, sizeof VALUE),
                    .kind = OP_ASK,
                    .options = UINT32_MAX,
                    .flags = UINT32_MAX - 1,
                    .group_rest = UINT32_MAX - 2,
                    .version = UINT64_MAX - 3,
                    .expire_ms = -4,
                    .number = -5,
                    .extra = -6,
                    .hold = UINT64_MAX,
                    .origin = UINT64_MAX - 12,
                    .version_is_cas = true,
                    .new_cas = UINT64_MAX - 11};
    uint8_t *end =
        codec_put_op(frame, &op,
                     (struct op_envelope){UINT64_MAX, UINT64_MAX - 7, 65535, UINT32_MAX - 8,
                                          UINT64_MAX - 9, 1, UINT32_MAX - 10});
    CU_ASSERT_TRUE_FATAL(end <= frame + sizeof frame);
    Ringcache__Peer__Frame *read = unpack(frame, end);
    CU_ASSERT_EQUAL_FATAL(read->n_ops, 1);
    const Ringcache__Peer__Op *message = read->ops[0];
    CU_ASSERT_TRUE(message->id == UINT64_MAX && message->room_bytes == UINT64_MAX - 7);
    CU_ASSERT_TRUE(message->kind == OP_ASK && message->slot == 16383 && message->db == 15);
    CU_ASSERT_TRUE(message->key.len == 3 && message->value.len == sizeof VALUE);
    CU_ASSERT_TRUE(message->options == op.options && message->flags == op.flags);
    CU_ASSERT_TRUE(message->version == op.version && message->expire_ms == -4);
    CU_ASSERT_TRUE(message->number == -5 && message->extra == -6);
    CU_ASSERT_TRUE(message->version_is_cas && message->new_cas == op.new_cas);
    CU_ASSERT_TRUE(message->hold == op.hold && message->origin == op.origin);
    CU_ASSERT_TRUE(message->back == 65535 && message->group_rest == op.group_rest);
    CU_ASSERT_TRUE(message->hints == UINT32_MAX - 8 && message->round == UINT32_MAX - 10);
    CU_ASSERT_TRUE(message->sequence == UINT64_MAX - 9 &&
                   message->watermark_lag == UINT64_MAX - 10);

    static uint8_t again[sizeof frame];
    struct op decoded;
    struct op_envelope envelope;
    CU_ASSERT_TRUE(codec_get_op(repack(&message->base), &decoded, &envelope));
    CU_ASSERT_TRUE(
        bytes_equal(bytes_of(frame, (size_t)(end - frame)),
                    bytes_of(again, (size_t)(codec_put_op(again, &decoded, envelope) - again))));
    ringcache__peer__frame__free_unpacked(read, NULL);
}

static void a_result(void) {
    uint8_t frame[5 + MESSAGE_OVERHEAD_BYTES];
    struct op_result result = {OP_CONFLICT, 4, 5, bytes_of_text("value"), NULL, 6, 7, -8};
    uint8_t *end = codec_put_result(frame, &result, (struct result_envelope){9, BOUNCE_BEHIND, 10});
    Ringcache__Peer__Frame *read = unpack(frame, end);
    CU_ASSERT_EQUAL_FATAL(read->n_results, 1);
    const Ringcache__Peer__Result *message = read->results[0];
    CU_ASSERT_TRUE(message->status == OP_CONFLICT && message->flags == 4 && message->bits == 5);
    CU_ASSERT_TRUE(message->version == 6 && message->expire_ms == 7 && message->number == -8);
    CU_ASSERT_TRUE(message->id == 9 && message->index == 10 && message->value.len == 5);
    CU_ASSERT_EQUAL(message->bounce, RINGCACHE__PEER__BOUNCE__BEHIND);

    uint8_t again[sizeof frame];
    struct result_envelope envelope;
    CU_ASSERT_TRUE(codec_get_result(repack(&message->base), &result, &envelope));
    CU_ASSERT_TRUE(codec_put_result(again, &result, envelope) - again == end - frame);
    CU_ASSERT_EQUAL(memcmp(frame, again, (size_t)(end - frame)), 0);
    ringcache__peer__frame__free_unpacked(read, NULL);
}

static void a_record(void) {
    struct peer_record record = {RECORD_RECEIPT,
                                 {bytes_of_text("key"), 0, 300, 2},
                                 {bytes_of(VALUE, 127), NULL, 11, 0, 12, 13, 4, 5, 3, true, false},
                                 14,
                                 {15, 20},
                                 16,
                                 0,
                                 0,
                                 0,
                                 0};
    struct buf frame = {0};
    peer_record_put(&frame, &record);
    Ringcache__Peer__Frame *read = unpack(frame.data, frame.data + frame.size);
    CU_ASSERT_EQUAL_FATAL(read->n_records, 1);
    const Ringcache__Peer__Record *message = read->records[0];
    CU_ASSERT_EQUAL(message->kind, RINGCACHE__PEER__RECORD__KIND__RECEIPT);
    CU_ASSERT_TRUE(message->slot == 300 && message->db == 2 && message->value.len == 127);
    CU_ASSERT_TRUE(message->version == 11 && message->expire_ms == 12 && message->flags == 13);
    CU_ASSERT_TRUE(message->type == 4 && message->state == 5 && message->heat == 3 &&
                   message->proven);
    CU_ASSERT_TRUE(message->slot_version == 14 && message->key.len == 3);
    CU_ASSERT_TRUE(message->writer == 15 && message->sequence == 20 && message->watermark_lag == 4);

    struct buf again = {0};
    CU_ASSERT_TRUE(peer_record_get(repack(&message->base), &record));
    peer_record_put(&again, &record);
    CU_ASSERT_TRUE(bytes_equal(buf_bytes(&frame), buf_bytes(&again)));
    ringcache__peer__frame__free_unpacked(read, NULL);
    buf_free(&frame);
    buf_free(&again);
}

UNIT_MAIN("codec", UNIT(an_op_with_every_field_at_its_widest), UNIT(a_result), UNIT(a_record))
