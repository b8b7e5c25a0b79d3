// Reads from and writes to clients, and watches their sockets for only what is needed.
#include "server/net/clients/connection.h"

#include "common/util.h"

#include <event2/event.h>
#include <unistd.h>

enum {
    BATCHED_READ_BYTES = 64 * 1024,
    // One message can give every connection a megabyte to send. Peers must not wait for all of
    // that.
    MOST_WRITTEN_BYTES = 16 * 1024 * 1024,
};

// The events stay added from one request to the next, so that a request costs no epoll_ctl.
static void watch(struct connection *connection, struct event *event, bool *added, bool wanted) {
    if (*added == wanted) {
        return;
    }
    if (!wanted) {
        event_del(event);
    } else if (event_add(event, NULL) != 0) {
        log_warn("dropped client %s: cannot watch its socket", connection->address);
        connection_close(connection);
        return;
    }
    *added = wanted;
}

static void end_reading(struct connection *connection) {
    connection->read_ended = true;
    watch(connection, connection->readable, &connection->reading, false);
    if (connection->sock.failure) {
        log_warn("TLS with client %s failed: %s", connection->address, connection->sock.failure);
        counters_add(connection->pipeline.session.server->counters, COUNTER_PROTOCOL_ERRORS, 1);
    }
    if (connection->sock.failure || client_socket_is_handshaking(&connection->sock)) {
        pipeline_mute(&connection->pipeline);
    }
    pipeline_end_input(&connection->pipeline);
}

static void take_input(struct connection *connection, enum socket_status status, size_t size) {
    struct pipeline *pipeline = &connection->pipeline;
    if (status == SOCKET_NOT_TLS) {
        pipeline_refuse(pipeline, "this port requires TLS");
    }
    pipeline_received(pipeline, size);
    connection->active_ms = connection->owner->now_ms;
    if (status == SOCKET_ENDED) {
        end_reading(connection);
    }
}

void connections_read(struct connections *connections) {
    uring_run(connections->uring, false, connections->reads, connections->ready_count);
    for (size_t i = 0; i < connections->ready_count; i++) {
        size_t size = 0;
        enum socket_status status = client_socket_was_read(&connections->reads[i], &size);
        connections->ready[i]->read_queued = false;
        take_input(connections->ready[i], status, size);
    }
    connections->ready_count = 0;
}

static void read_requests(struct connection *connection) {
    struct connections *owner = connection->owner;
    size_t capacity = 0;
    uint8_t *room = pipeline_input_room(&connection->pipeline, &capacity);
    if (!room) {
        return;
    }
    // A large buffer is read at once, so that the budget knows of it before the next is taken.
    if (client_socket_is_plain(&connection->sock) && capacity <= BATCHED_READ_BYTES) {
        owner->reads[owner->ready_count] =
            (struct transfer){connection->sock.fd, room, capacity, 0};
        owner->ready[owner->ready_count++] = connection;
        connection->read_queued = true;
        if (owner->ready_count == URING_BATCH) {
            connections_read(owner);
        }
        return;
    }
    size_t size = 0;
    enum socket_status status = client_socket_read(&connection->sock, room, capacity, &size);
    take_input(connection, status, size);
}

static void on_readable(evutil_socket_t fd, short events, void *context) {
    (void)fd, (void)events;
    struct connection *connection = context;
    if (connection->read_queued) {
        return; // one pass of the loop may poll twice
    }
    if (pipeline_wants_input(&connection->pipeline)) {
        read_requests(connection);
    } else if (!pipeline_refuses_input(&connection->pipeline)) {
        watch(connection, connection->readable, &connection->reading, false);
    } else if (client_socket_discard(&connection->sock) == SOCKET_ENDED) {
        // Closing with bytes unread would reset the connection, and lose the last replies.
        end_reading(connection);
    }
}

static void note_written(struct connection *connection, enum socket_status status, size_t size) {
    pipeline_sent(&connection->pipeline, size, status == SOCKET_BLOCKED);
    connection->owner->written_bytes += size;
    if (size > 0) {
        connection->active_ms = connection->owner->now_ms;
    }
    if (status == SOCKET_ENDED) {
        pipeline_mute(&connection->pipeline);
    }
    connection->blocked = status == SOCKET_BLOCKED;
    if (!connection->blocked) {
        connection->blocked_ms = 0;
    } else if (connection->blocked_ms == 0) {
        connection->blocked_ms = connection->owner->now_ms;
    }
}

static bool can_write(const struct connection *connection) {
    return connection->sock.fd >= 0 && !connection->blocked &&
           output_size(&connection->pipeline.output) > 0;
}

static void write_replies(struct connection *connection) {
    while (can_write(connection)) {
        size_t size = 0;
        enum socket_status status =
            client_socket_write(&connection->sock, &connection->pipeline.output, &size);
        note_written(connection, status, size);
    }
    if (connection->sock.fd >= 0 && output_size(&connection->pipeline.output) == 0) {
        connection->blocked = false;
        connection->blocked_ms = 0;
    }
}

static void on_writable(evutil_socket_t fd, short events, void *context) {
    (void)fd, (void)events;
    struct connection *connection = context;
    connection->blocked = false;
    if (connection->sock.read_needs_write) {
        on_readable(fd, events, connection);
    }
    pipeline_touch(&connection->pipeline);
}

static void close_socket(struct connection *connection, bool reset) {
    if (connection->sock.fd < 0) {
        return;
    }
    struct event *events[] = {connection->readable, connection->writable};
    for (size_t i = 0; i < COUNT_OF(events); i++) {
        if (events[i]) {
            event_free(events[i]);
        }
    }
    client_socket_close(&connection->sock, reset);
    atomic_fetch_sub(connection->open_count, 1);
    const struct session *session = &connection->pipeline.session;
    counters_subtract(session->server->counters, COUNTER_CONNECTIONS, !connection->refused);
    counters_subtract(session->server->counters, COUNTER_CLUSTER_PORT_CONNECTIONS,
                      session->on_cluster_port);
}

void connection_close(struct connection *connection) {
    close_socket(connection, connection->blocked_ms != 0);
    pipeline_abandon(&connection->pipeline);
}

static void connection_free(struct connection *connection) {
    close_socket(connection, false);
    pipeline_close(&connection->pipeline);
    list_remove(&connection->link);
    free(connection);
}

void connection_open(struct connections *connections, const struct arrival *arrival) {
    struct connection *connection = calloc(1, sizeof *connection);
    if (!connection) {
        (void)close(arrival->fd);
        atomic_fetch_sub(arrival->open_count, 1);
        return;
    }
    connection->owner = connections;
    connection->sock = (struct client_socket){.fd = arrival->fd, .tls = connections->tls};
    connection->open_count = arrival->open_count;
    connection->refused = arrival->refusal != NULL;
    connection->opened_ms = connection->active_ms = connections->now_ms;
    list_append(&connections->all, &connection->link);
    pipeline_open(&connection->pipeline, connections->dispatch, arrival->port, arrival->id,
                  address_format(&arrival->from, connection->address));
    connection->pipeline.session.on_cluster_port = arrival->on_cluster_port;
    connection->pipeline.session.authenticated |= arrival->is_trusted;

    struct counters *counters = connection->pipeline.session.server->counters;
    counters_add(counters, COUNTER_CLUSTER_PORT_CONNECTIONS, arrival->on_cluster_port);
    if (arrival->refusal) {
        counters_add(counters, COUNTER_CONNECTIONS_REFUSED, 1);
        pipeline_refuse(&connection->pipeline, arrival->refusal);
    } else {
        counters_add(counters, COUNTER_CONNECTIONS_ACCEPTED, 1);
        counters_add(counters, COUNTER_CONNECTIONS, 1);
    }
    struct event_base *base = connections->base;
    connection->readable =
        event_new(base, arrival->fd, EV_READ | EV_PERSIST, on_readable, connection);
    connection->writable =
        event_new(base, arrival->fd, EV_WRITE | EV_PERSIST, on_writable, connection);
    if (!connection->readable || !connection->writable || connections->closing) {
        connection_close(connection);
        return;
    }
    watch(connection, connection->readable, &connection->reading, true);
}

static void resume_reading(struct connection *connection) {
    struct pipeline *pipeline = &connection->pipeline;
    if (connection->read_ended ||
        !(pipeline_refuses_input(pipeline) || pipeline_wants_input(pipeline))) {
        return;
    }
    // In this order, since event_add does nothing for an event that is active.
    watch(connection, connection->readable, &connection->reading, true);
    if (connection->sock.buffered) {
        event_active(connection->readable, EV_READ, 0);
    }
}

static void attend(struct connection *connection) {
    struct pipeline *pipeline = &connection->pipeline;
    write_replies(connection);
    if (pipeline_is_finished(pipeline) && output_size(&pipeline->output) == 0) {
        if (connection->sock.fd >= 0 && connection->ended_ms == 0) {
            connection->ended_ms = connection->owner->now_ms;
            client_socket_end_output(&connection->sock);
        }
        if (connection->sock.fd < 0 || connection->read_ended) {
            connection_free(connection);
            return;
        }
    }
    if (connection->sock.fd >= 0) {
        watch(connection, connection->writable, &connection->writing,
              connection->blocked || connection->sock.read_needs_write);
    }
    if (connection->sock.fd >= 0 && (!connection->reading || connection->sock.buffered)) {
        resume_reading(connection);
    }
}

// Writes, in one batch, the replies of those that have them in one piece.
static void write_together(struct uring *uring, struct connection *const *changed, size_t count) {
    struct connection *writers[URING_BATCH];
    struct transfer writes[URING_BATCH];
    size_t writer_count = 0;
    for (size_t i = 0; i < count; i++) {
        struct iovec pieces[2];
        if (can_write(changed[i]) && client_socket_is_plain(&changed[i]->sock) &&
            output_peek(&changed[i]->pipeline.output, pieces, 2) == 1) {
            writes[writer_count] =
                (struct transfer){changed[i]->sock.fd, pieces[0].iov_base, pieces[0].iov_len, 0};
            writers[writer_count++] = changed[i];
        }
    }
    uring_run(uring, true, writes, writer_count);
    for (size_t i = 0; i < writer_count; i++) {
        size_t size = 0;
        enum socket_status status = client_socket_was_written(&writes[i], &size);
        note_written(writers[i], status, size);
    }
}

void connections_write(struct connections *connections) {
    connections->written_bytes = 0;
    for (size_t count = 1; count > 0 && connections->written_bytes < MOST_WRITTEN_BYTES;) {
        struct connection *changed[URING_BATCH];
        struct pipeline *pipeline = NULL;
        for (count = 0;
             count < URING_BATCH && (pipeline = dispatch_next_changed(connections->dispatch));) {
            changed[count++] = CONTAINER_OF(pipeline, struct connection, pipeline);
        }
        write_together(connections->uring, changed, count);
        for (size_t i = 0; i < count; i++) {
            attend(changed[i]);
        }
    }
}

void connections_wind_down(struct connections *connections) {
    connections->closing = true;
    LIST_EACH(link, &connections->all) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);
        if (client_socket_is_handshaking(&connection->sock)) {
            connection_close(connection);
        } else {
            pipeline_end_input(&connection->pipeline);
        }
    }
}

bool connections_have_wound_down(const struct connections *connections) {
    LIST_EACH(link, &connections->all) {
        if (!CONTAINER_OF(link, struct connection, link)->pipeline.session.awaits_farewell) {
            return false;
        }
    }
    return true;
}

void connections_say_farewell(struct connections *connections) {
    LIST_EACH(link, &connections->all) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);
        if (connection->pipeline.session.awaits_farewell) {
            pipeline_answer(&connection->pipeline);
            write_replies(connection);
        }
    }
}

void connections_free(struct connections *connections) {
    for (struct list *link; (link = list_pop(&connections->all));) {
        connection_free(CONTAINER_OF(link, struct connection, link));
    }
}
