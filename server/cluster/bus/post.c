// Encodes and decodes Post. The field numbers are those of peer.proto.
#include "server/cluster/bus/post.h"

#include "server/cluster/link/message.h"

void post_put(struct buf *output, const struct post *post) {
    size_t payload_bytes = post->name.size + post->payload.size;
    uint8_t *at = buf_must_reserve(output, payload_bytes + MESSAGE_OVERHEAD_BYTES);
    struct message_length length;
    at = message_open(at, FRAME_POST, payload_bytes, &length);
    at = wire_put_number(at, 1, post->kind);
    at = wire_put_number(at, 2, post->topic_kind);
    at = wire_put_bytes(at, 3, post->name);
    at = wire_put_bytes(at, 4, post->payload);
    at = wire_put_number(at, 5, post->number);
    at = wire_put_number(at, 6, post->origin);
    at = wire_put_number(at, 7, post->worker);
    output->size = (size_t)(message_close(length, at) - output->data);
}

bool post_read(struct bytes input, struct post *post) {
    struct message_fields fields;
    bool valid = message_read(input, 3, &fields);
    *post = (struct post){.kind = (enum post_kind)fields.numbers[1],
                          .topic_kind = (enum topic_kind)fields.numbers[2],
                          .name = fields.first,
                          .payload = fields.second,
                          .number = fields.numbers[5],
                          .origin = fields.numbers[6],
                          .worker = (unsigned)fields.numbers[7]};
    return valid;
}

bool post_next(struct bytes *posts, struct post *post) {
    struct wire_reader reader = wire_read(*posts);
    struct wire_field field;
    if (!wire_next(&reader, &field)) {
        return false;
    }
    *posts = bytes_of(reader.at, (size_t)(reader.end - reader.at));
    return post_read(field.bytes, post);
}
