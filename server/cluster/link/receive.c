// Splits a link's input into frames, and hands each new message to the layer above.
#include "common/log.h"
#include "common/util.h"
#include "server/cluster/link/link.h"
#include "server/cluster/link/progress.h"

enum {
    GREETING_MAX_BYTES = 4096,
    // Unless channel_ack_now says that its sender waits, an acknowledgement can ride on a reply.
    LAZY_ACK_MS = 50,
    // Part of a large frame is answered this often, so that its sender knows that we are alive.
    PROGRESS_MS = 200,
};

// Takes `field` and the rest of the frame. Returns false if something is malformed.
static bool take_messages(struct channel *channel, struct wire_reader *reader,
                          struct wire_field field) {
    const struct channel_events *events = &channel->set->events;
    bool valid = true;
    do {
        valid = field.id == FRAME_CHECK ? progress_take_check(channel, field.bytes)
                                        : events->deliver(events->context, channel, &field, reader);
    } while (valid && wire_next(reader, &field));
    return valid && !reader->failed;
}

static bool reject(struct link *link, const char *what) {
    log_warn("closed a peer link that sent %s", what);
    link_drop(link);
    return false;
}

static bool take_heartbeat(struct link *link, struct bytes input, uint64_t ack) {
    Ringcache__Peer__Heartbeat *heartbeat =
        ringcache__peer__heartbeat__unpack(NULL, input.size, input.data);
    if (!heartbeat) {
        return reject(link, "a malformed heartbeat");
    }
    bool open = link_take_heartbeat(link, heartbeat, ack);
    ringcache__peer__heartbeat__free_unpacked(heartbeat, NULL);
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
    if (more && field.id == FRAME_HEARTBEAT) {
        if (!take_heartbeat(link, field.bytes, head[FRAME_ACK])) {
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
    // A frame that came before, on another link, is skipped. So each takes effect once.
    if (valid && head[FRAME_NUMBER] > channel->received && !channel->broken) {
        valid = head[FRAME_NUMBER] == channel->received + 1 &&
                (!more || take_messages(channel, &reader, field));
        channel->received += valid;
        channel->silences = 0;
        channel->progress.partial_input = channel->progress.told_partial_input = 0;
        channel->unacked_input_bytes += frame.size;
        channel->ack_due_ms = MIN_OF(channel->ack_due_ms, channel->set->turn->now_ms + LAZY_ACK_MS);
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
        if (is_open(link)) {
            turn_note_bytes(link->channel->set->turn, size);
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
        channel->quiet_since_ms = channel->set->turn->now_ms;
        if (used < input.size) {
            progress_note_partial_input(channel, input.size - used);
            channel->ack_due_ms = MIN_OF(channel->ack_due_ms, channel->spoke_ms + PROGRESS_MS);
        }
    }
    return used;
}
