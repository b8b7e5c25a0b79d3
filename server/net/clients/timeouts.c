// Finds the connections that have run out of time, and those to drop when memory is short.
#include "common/text.h"
#include "common/util.h"
#include "server/net/clients/connection.h"
#include "server/protocol/limits.h"

enum {
    // For a client to take its last replies and close, or, if it is refused, to say what it speaks.
    PARTING_MS = 1000,
    WORTH_SHEDDING_BYTES = 8 * 1024, // a client that holds less is not the cause of a shortage
};

static void drop(struct connection *connection, const char *why) {
    char size[TEXT_SIZE_BYTES];
    log_warn("dropped client %s, which held %s: %s", connection->address,
             text_size(size, pipeline_footprint(&connection->pipeline)), why);
    counters_add(connection->pipeline.session.server->counters, COUNTER_CONNECTIONS_DROPPED, 1);
    connection_close(connection);
}

// Ends a connection that may never have sent a byte, with an error if it can be given one.
static void dismiss(struct connection *connection, const char *reason) {
    if (client_socket_is_handshaking(&connection->sock)) {
        connection_close(connection);
    } else {
        pipeline_refuse(&connection->pipeline, reason);
        pipeline_end_input(&connection->pipeline);
    }
}

static void check_times(struct connection *connection, int64_t now_ms) {
    struct pipeline *pipeline = &connection->pipeline;
    const struct server_api *server = pipeline->session.server;
    int64_t age_ms = now_ms - connection->opened_ms;
    int64_t quiet_ms = now_ms - connection->active_ms;
    bool unauthenticated =
        !pipeline->session.authenticated || client_socket_is_handshaking(&connection->sock);
    bool ending = pipeline_refuses_input(pipeline);
    if (connection->ended_ms != 0) {
        if (connection->owner->closing || now_ms - connection->ended_ms >= PARTING_MS) {
            connection_close(connection);
        }
    } else if (connection->blocked && quiet_ms >= server->options->slow_client_timeout_ms &&
               (ending || pipeline_is_congested(pipeline))) {
        drop(connection, "it read no replies within --slow-client-timeout");
    } else if (ending) {
        return;
    } else if (connection->refused && age_ms >= PARTING_MS) {
        dismiss(connection, "refused");
    } else if (unauthenticated && age_ms >= LIMIT_UNAUTHENTICATED_MS) {
        log_info("closed client %s: it did not authenticate in time", connection->address);
        counters_add(server->counters, COUNTER_CONNECTIONS_DROPPED, 1);
        dismiss(connection, "authentication timed out");
    } else if (server->options->idle_timeout_ms > 0 &&
               quiet_ms >= server->options->idle_timeout_ms && !pipeline_has_requests(pipeline) &&
               !pipeline->session.is_subscribed) {
        log_debug("closed client %s after --idle-timeout", connection->address);
        counters_add(server->counters, COUNTER_CONNECTIONS_DROPPED, 1);
        connection_close(connection);
    }
}

// The memory that a connection holds only because its client is slow to read or to send.
static size_t wasted_bytes(const struct connection *connection, int64_t now_ms) {
    int64_t since_ms = pipeline_unfinished_since_ms(&connection->pipeline);
    if (connection->blocked_ms != 0) {
        since_ms = MIN_OF(since_ms, connection->blocked_ms);
    }
    since_ms = MAX_OF(since_ms, connection->pipeline.headway_ms);
    bool slow = connection->sock.fd >= 0 && since_ms <= now_ms - LIMIT_SHORT_OF_MEMORY_MS;
    return slow ? pipeline_footprint(&connection->pipeline) : 0;
}

// Drops slow clients, roughly the largest first, until their memory covers the shortage.
static void shed(struct connections *connections, size_t most_wasted_bytes) {
    int64_t shortage_bytes = dispatch_shortage_bytes(connections->dispatch);
    for (size_t above = most_wasted_bytes; above > WORTH_SHEDDING_BYTES && shortage_bytes > 0;
         above /= 2) {
        size_t least = MAX_OF(above / 2, WORTH_SHEDDING_BYTES);
        for (struct list *link = connections->all.next;
             link != &connections->all && shortage_bytes > 0; link = link->next) {
            struct connection *connection = CONTAINER_OF(link, struct connection, link);
            size_t bytes = wasted_bytes(connection, connections->now_ms);
            if (bytes >= least) {
                shortage_bytes -= (int64_t)bytes;
                drop(connection, "it is slow, and clients' buffers are near --total-buffer");
            }
        }
    }
}

void connections_check_timeouts(struct connections *connections) {
    size_t most_wasted_bytes = 0;
    LIST_EACH(link, &connections->all) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);
        if (connection->sock.fd >= 0) {
            check_times(connection, connections->now_ms);
            pipeline_check_pushes(&connection->pipeline, connections->now_ms);
        }
        size_t bytes = wasted_bytes(connection, connections->now_ms);
        most_wasted_bytes = MAX_OF(most_wasted_bytes, bytes);
    }
    shed(connections, most_wasted_bytes);
}
