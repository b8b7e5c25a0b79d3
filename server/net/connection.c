// Reads from and writes to clients, and watches their sockets for only what is needed.
#include "server/net/connection.h"

#include "common/util.h"

#include <event2/event.h>
#include <unistd.h>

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
    if (connection->stream.failure) {
        log_warn("TLS with client %s failed: %s", connection->address, connection->stream.failure);
        counters_add(connection->pipeline.session.host->counters, COUNTER_PROTOCOL_ERRORS, 1);
    }
    if (connection->stream.failure || stream_is_handshaking(&connection->stream)) {
        pipeline_mute(&connection->pipeline);
    }
    pipeline_end_input(&connection->pipeline);
}

static void read_requests(struct connection *connection) {
    struct pipeline *pipeline = &connection->pipeline;
    size_t capacity = 0;
    uint8_t *room = pipeline_input_room(pipeline, &capacity);
    if (!room) {
        return;
    }
    size_t size = 0;
    enum stream_status status = stream_read(&connection->stream, room, capacity, &size);
    if (status == STREAM_NOT_TLS) {
        pipeline_refuse(pipeline, "this port requires TLS");
    }
    pipeline_received(pipeline, size);
    connection->active_ms = connection->owner->now_ms;
    if (status == STREAM_ENDED) {
        end_reading(connection);
    }
}

static void on_readable(evutil_socket_t fd, short events, void *context) {
    (void)fd, (void)events;
    struct connection *connection = context;
    if (pipeline_wants_input(&connection->pipeline)) {
        read_requests(connection);
    } else if (!pipeline_refuses_input(&connection->pipeline)) {
        watch(connection, connection->readable, &connection->reading, false);
    } else if (stream_discard(&connection->stream) == STREAM_ENDED) {
        // Closing with bytes unread would reset the connection, and lose the last replies.
        end_reading(connection);
    }
}

static void write_replies(struct connection *connection) {
    struct pipeline *pipeline = &connection->pipeline;
    enum stream_status status = STREAM_OK;
    while (status == STREAM_OK && output_size(&pipeline->output) > 0) {
        size_t size = 0;
        status = stream_write(&connection->stream, &pipeline->output, &size);
        pipeline_sent(pipeline, size, status == STREAM_BLOCKED);
        if (size > 0) {
            connection->active_ms = connection->owner->now_ms;
        }
    }
    if (status == STREAM_ENDED) {
        pipeline_mute(pipeline);
    }
    connection->blocked = status == STREAM_BLOCKED;
    if (!connection->blocked) {
        connection->blocked_ms = 0;
    } else if (connection->blocked_ms == 0) {
        connection->blocked_ms = connection->owner->now_ms;
    }
}

static void on_writable(evutil_socket_t fd, short events, void *context) {
    (void)fd, (void)events;
    struct connection *connection = context;
    connection->blocked = false;
    if (connection->stream.read_needs_write) {
        on_readable(fd, events, connection);
    }
    pipeline_touch(&connection->pipeline);
}

static void close_socket(struct connection *connection, bool reset) {
    if (connection->stream.fd < 0) {
        return;
    }
    struct event *events[] = {connection->readable, connection->writable};
    for (size_t i = 0; i < COUNT_OF(events); i++) {
        if (events[i]) {
            event_free(events[i]);
        }
    }
    stream_close(&connection->stream, reset);
    atomic_fetch_sub(connection->census, 1);
    counters_subtract(connection->pipeline.session.host->counters, COUNTER_CONNECTIONS,
                      !connection->refused);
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
        atomic_fetch_sub(arrival->census, 1);
        return;
    }
    connection->owner = connections;
    connection->stream = (struct socket_stream){.fd = arrival->fd, .tls = connections->tls};
    connection->census = arrival->census;
    connection->refused = arrival->refusal != NULL;
    connection->opened_ms = connection->active_ms = connections->now_ms;
    list_append(&connections->all, &connection->link);
    pipeline_open(&connection->pipeline, connections->dispatch, arrival->port, arrival->id,
                  address_format(&arrival->from, connection->address));

    struct counters *counters = connection->pipeline.session.host->counters;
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
    if (connection->stream.buffered) {
        event_active(connection->readable, EV_READ, 0);
    }
    watch(connection, connection->readable, &connection->reading, true);
}

static void attend(struct connection *connection) {
    struct pipeline *pipeline = &connection->pipeline;
    if (connection->stream.fd >= 0 && !(connection->blocked && output_size(&pipeline->output))) {
        write_replies(connection);
    }
    if (pipeline_is_finished(pipeline) && output_size(&pipeline->output) == 0) {
        if (connection->stream.fd >= 0 && connection->ended_ms == 0) {
            connection->ended_ms = connection->owner->now_ms;
            stream_end_output(&connection->stream);
        }
        if (connection->stream.fd < 0 || connection->read_ended) {
            connection_free(connection);
            return;
        }
    }
    if (connection->stream.fd >= 0) {
        watch(connection, connection->writable, &connection->writing,
              connection->blocked || connection->stream.read_needs_write);
    }
    if (connection->stream.fd >= 0 && (!connection->reading || connection->stream.buffered)) {
        resume_reading(connection);
    }
}

void connections_write(struct connections *connections) {
    for (struct pipeline *pipeline; (pipeline = dispatch_next_changed(connections->dispatch));) {
        attend(CONTAINER_OF(pipeline, struct connection, pipeline));
    }
}

void connections_wind_down(struct connections *connections) {
    connections->closing = true;
    for (struct list *link = connections->all.next; link != &connections->all; link = link->next) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);
        if (stream_is_handshaking(&connection->stream)) {
            connection_close(connection);
        } else {
            pipeline_end_input(&connection->pipeline);
        }
    }
}

void connections_free(struct connections *connections) {
    for (struct list *link; (link = list_pop(&connections->all));) {
        connection_free(CONTAINER_OF(link, struct connection, link));
    }
}
