// Splits a link's input into frames, and hands each message to the part that it is for.
#include "common/log.h"
#include "common/util.h"
#include "common/wire.h"
#include "server/cluster/link/link.h"
#include "server/cluster/round/keeper.h"
#include "server/cluster/route/forward.h"
#include "server/cluster/route/guest.h"
#include "server/cluster/slots/follow.h"
#include "server/cluster/state.h"

enum {
    GREETING_MAX_BYTES = 4096,
    // Nothing waits for the acknowledgement of operations and results, so it can ride on a reply.
    LAZY_ACK_MS = 50,
    // Part of a large frame is answered this often, so that its sender knows that we are alive.
    PROGRESS_MS = 200,
};

static bool take_control(struct channel *channel, struct bytes input) {
    Ringcache__Peer__Control *control =
        ringcache__peer__control__unpack(NULL, input.size, input.data);
    return control && keeper_take_control(channel->lane->node->keeper, channel, control);
}

// Takes `field` and the rest of the frame. Returns false if something is malformed.
static bool take_messages(struct channel *channel, struct wire_reader *reader,
                          struct wire_field field) {
    bool valid = true;
    do {
        if (field.id == FRAME_OP) {
            valid = guest_take_ops(channel, field.bytes, reader);
        } else if (field.id == FRAME_RESULT) {
            valid = forward_take_result(channel, field.bytes);
        } else if (field.id == FRAME_RECORD || field.id == FRAME_CONTROL) {
            channel->ack_due_ms = channel->lane->now_ms;
            valid = channel->number == 0 &&
                    (field.id == FRAME_RECORD ? follow_take_records(channel, field.bytes, reader)
                                              : take_control(channel, field.bytes));
        }
    } while (valid && wire_next(reader, &field));
    return valid && !reader->failed;
}

static bool reject(struct link *link, const char *what) {
    log_warn("closed a peer link that sent %s", what);
    link_drop(link);
    return false;
}

static bool take_pulse(struct link *link, struct bytes input, uint64_t ack) {
    Ringcache__Peer__Pulse *pulse = ringcache__peer__pulse__unpack(NULL, input.size, input.data);
    if (!pulse) {
        return reject(link, "a malformed pulse");
    }
    bool open = link_take_pulse(link, pulse, ack);
    ringcache__peer__pulse__free_unpacked(pulse, NULL);
    return open;
}

static bool is_open(const struct link *link) {
    return link->channel && link->channel->link == link;
}

// Returns false if the link is gone.
static bool take_frame(struct link *link, struct bytes frame) {
    struct wire_reader reader = wire_read(frame);
    struct wire_field field;
    uint64_t head[FRAME_ACK + 1] = {0};
    bool more = false;
    while ((more = wire_next(&reader, &field)) && field.id <= FRAME_ACK) {
        head[field.id] = field.number;
    }
    if (more && field.id == FRAME_PULSE) {
        if (!take_pulse(link, field.bytes, head[FRAME_ACK])) {
            return false;
        }
        if (!is_open(link)) {
            return true;
        }
    }
    if (!is_open(link)) {
        return reject(link, "no greeting");
    }
    struct channel *channel = link->channel;
    bool valid = !reader.failed && channel_take_ack(channel, head[FRAME_ACK]);
    if (valid && head[FRAME_NUMBER] > channel->received && !channel->broken) {
        valid = head[FRAME_NUMBER] == channel->received + 1 &&
                (!more || take_messages(channel, &reader, field));
        channel->received += valid;
        channel->silences = 0;
        channel->untold_bytes += frame.size;
        channel->ack_due_ms = MIN_OF(channel->ack_due_ms, channel->lane->now_ms + LAZY_ACK_MS);
    }
    if (!valid) {
        // The same frame would come again on a new link, so the session starts afresh.
        channel->broken = true;
        return reject(link, "a malformed frame");
    }
    return true;
}

size_t link_receive(struct link *link, struct bytes input) {
    size_t used = 0;
    while (input.size - used >= FRAME_LENGTH_BYTES) {
        size_t size = frame_size(input.data + used);
        if (size > (is_open(link) ? FRAME_MAX_BYTES : GREETING_MAX_BYTES)) {
            reject(link, "an oversized frame");
            return input.size;
        }
        if (size > input.size - used) {
            break;
        }
        if (!take_frame(link, bytes_after(bytes_of(input.data + used, size), FRAME_LENGTH_BYTES))) {
            return input.size;
        }
        used += size;
    }
    if (is_open(link)) {
        struct channel *channel = link->channel;
        channel->quiet_since_ms = channel->lane->now_ms;
        if (used < input.size) {
            channel->ack_due_ms = MIN_OF(channel->ack_due_ms, channel->spoke_ms + PROGRESS_MS);
        }
    }
    return used;
}
