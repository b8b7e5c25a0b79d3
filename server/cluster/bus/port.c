// Batches a port's posts, and finishes those who wait for it.
#include "server/cluster/bus/port.h"

#include "common/util.h"

enum {
    KEEP_BYTES = 256 * 1024,
    PART_BYTES = 64 * 1024,
};

struct port_wait {
    uint64_t done_bytes; // that it needs
    struct port_waiter *waiter;
};

void port_init(struct port *port, struct channel *channel, unsigned worker) {
    *port = (struct port){.channel = channel, .worker = worker};
    topic_member_init(&port->member);
}

static void end_waits(struct port *port, uint64_t done_bytes, bool fails) {
    while (port->first_wait * sizeof(struct port_wait) < port->waits.size) {
        struct port_wait wait = ((struct port_wait *)port->waits.data)[port->first_wait];
        if (wait.done_bytes > done_bytes) {
            break;
        }
        port->first_wait++;
        wait.waiter->has_failed |= fails;
        if (--wait.waiter->due == 0) {
            wait.waiter->finish(wait.waiter);
        }
    }
    if (port->first_wait * sizeof(struct port_wait) * 2 >= port->waits.size) {
        buf_consume(&port->waits, port->first_wait * sizeof(struct port_wait));
        port->first_wait = 0;
    }
}

void port_end(struct port *port, bool waives) {
    end_waits(port, UINT64_MAX, !waives);
    buf_free(&port->waits);
    buf_free(&port->posts);
}

void port_send(struct port *port, const struct post *post) {
    post_put(&port->posts, post);
    port->wants_mark = true;
}

void port_await(struct port *port, struct port_waiter *waiter) {
    struct port_wait wait = {port_position(port), waiter};
    buf_must_reserve(&port->waits, sizeof wait);
    buf_append(&port->waits, &wait, sizeof wait);
    port->wants_mark = true;
    waiter->due++;
}

void port_take_done(struct port *port, const struct post *done, int64_t now_ms) {
    port->done_bytes = MIN_OF(MAX_OF(port->done_bytes, done->number), port->sent_bytes);
    port->heard_ms = MAX_OF(port->heard_ms, MIN_OF((int64_t)done->origin, now_ms));
    end_waits(port, port->done_bytes, false);
}

// The peer takes a whole frame in one turn.
static void queue_in_parts(struct port *port) {
    struct wire_reader reader = wire_read(buf_bytes(&port->posts));
    struct buf part = {.data = port->posts.data};
    for (struct wire_field field; wire_next(&reader, &field);) {
        part.size = (size_t)(reader.at - part.data);
        if (part.size >= PART_BYTES || reader.at == reader.end) {
            channel_queue(port->channel, &part);
            part.data += part.size;
        }
    }
}

void port_flush(struct port *port, struct bus *bus, int64_t now_ms) {
    if (port->wants_mark) {
        // It counts as one byte. Posts that ask for no mark count only if they go with one.
        port->sent_bytes = port_position(port);
        post_put(&port->posts, &(struct post){.kind = POST_MARK,
                                              .number = port->sent_bytes,
                                              .origin = (uint64_t)now_ms});
        port->wants_mark = false;
        port->pinged_ms = now_ms;
    }
    if (!port->posts.size) {
        return;
    }
    if (port->channel) {
        queue_in_parts(port);
        buf_reset(&port->posts, KEEP_BYTES);
        return;
    }
    mailbox_add_all(&bus->mailboxes[port->worker], &port->posts);
    if (port->worker != 0) {
        bus->config->wake(bus->config->context, port->worker);
    }
}
