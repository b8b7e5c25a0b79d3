// Tracks the HTTP port's connections, and closes those that pass a limit.
//
// libevent 2.1 has no hook for a new HTTP connection, only one that makes its bufferevent. So the
// gate makes that, and a moment later finds the connection as the argument of its callbacks.
#include "server/admin/http_gate.h"

#include "common/util.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

struct http_client {
    TAILQ_ENTRY(http_client) order;
    struct http_gate *gate;
    struct bufferevent *buffered;
    struct evhttp_connection *connection; // NULL until adopted; until then `buffered` is retained
    struct event *timer;                  // first adopts it, and then ends it
    size_t read_bytes;
};

struct http_gate {
    struct evhttp *server;
    struct evconnlistener *listener;
    TAILQ_HEAD(, http_client) clients; // the oldest first
    unsigned count;
    void (*handle)(struct evhttp_request *request, void *context);
    void (*closing)(struct evhttp_connection *connection, void *context);
    void *context;
};

static void count_input(struct evbuffer *input, const struct evbuffer_cb_info *info,
                        void *context) {
    (void)input;
    struct http_client *client = context;
    client->read_bytes += info->n_added;
    // evhttp refuses long headers and bodies itself, but not a long chunk size, or a pipeline.
    if (client->read_bytes > 4 * HTTP_MAX_REQUEST_BYTES) {
        event_active(client->timer, EV_TIMEOUT, 0);
    }
}

static void forget(struct http_client *client) {
    TAILQ_REMOVE(&client->gate->clients, client, order);
    client->gate->count--;
    evbuffer_remove_cb(bufferevent_get_input(client->buffered), count_input, client);
    if (!client->connection) {
        bufferevent_decref(client->buffered);
    }
    event_free(client->timer);
    free(client);
}

static void closed(struct evhttp_connection *connection, void *context) {
    struct http_client *client = context;
    client->gate->closing(connection, client->gate->context);
    forget(client);
}

static void adopt(struct http_client *client) {
    struct http_gate *gate = client->gate;
    void *connection = NULL;
    bufferevent_getcb(client->buffered, NULL, NULL, NULL, &connection);
    evconnlistener_enable(gate->listener);
    if (!connection) {
        forget(client);
        return;
    }
    client->connection = connection;
    bufferevent_decref(client->buffered);
    evhttp_connection_set_closecb(connection, closed, client);
    evbuffer_add_cb(bufferevent_get_input(client->buffered), count_input, client);
    evtimer_add(client->timer, &(struct timeval){.tv_sec = HTTP_LIFETIME_S});
    if (gate->count > HTTP_MAX_CONNECTIONS) {
        event_active(TAILQ_FIRST(&gate->clients)->timer, EV_TIMEOUT, 0);
    }
}

static void on_timer(evutil_socket_t fd, short what, void *context) {
    (void)fd;
    (void)what;
    struct http_client *client = context;
    if (client->connection) {
        evhttp_connection_free(client->connection);
    } else {
        adopt(client);
    }
}

static struct bufferevent *admit(struct event_base *base, void *context) {
    struct http_gate *gate = context;
    struct http_client *client = must_calloc(1, sizeof *client);
    client->gate = gate;
    client->timer = evtimer_new(base, on_timer, client);
    client->buffered = client->timer ? bufferevent_socket_new(base, -1, 0) : NULL;
    if (!client->buffered) {
        if (client->timer) {
            event_free(client->timer);
        }
        free(client);
        return NULL;
    }
    bufferevent_incref(client->buffered);
    TAILQ_INSERT_TAIL(&gate->clients, client, order);
    gate->count++;
    // One at a time, so that a burst cannot take more descriptors than the limit.
    evconnlistener_disable(gate->listener);
    event_active(client->timer, EV_TIMEOUT, 0);
    return client->buffered;
}

static void resume_listener(evutil_socket_t fd, short what, void *listener) {
    (void)fd;
    (void)what;
    evconnlistener_enable(listener);
}

// Out of descriptors: the listener would stay readable, and spin the loop.
static void accept_failed(struct evconnlistener *listener, void *server) {
    (void)server;
    evconnlistener_disable(listener);
    event_base_once(evconnlistener_get_base(listener), -1, EV_TIMEOUT, resume_listener, listener,
                    &(struct timeval){.tv_usec = 100000});
}

static void on_request(struct evhttp_request *request, void *context) {
    struct http_gate *gate = context;
    evhttp_add_header(evhttp_request_get_output_headers(request), "Connection", "close");
    gate->handle(request, gate->context);
}

struct http_gate *
http_gate_new(struct event_base *base, int listener,
              void (*handle)(struct evhttp_request *request, void *context),
              void (*closing)(struct evhttp_connection *connection, void *context), void *context) {
    struct http_gate *gate = must_calloc(1, sizeof *gate);
    *gate = (struct http_gate){.handle = handle, .closing = closing, .context = context};
    TAILQ_INIT(&gate->clients);
    gate->server = evhttp_new(base);
    gate->listener = evconnlistener_new(base, NULL, NULL,
                                        LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, listener);
    if (!gate->server || !gate->listener || !evhttp_bind_listener(gate->server, gate->listener)) {
        if (gate->listener) {
            evconnlistener_free(gate->listener);
        } else {
            close(listener);
        }
        http_gate_free(gate);
        return NULL;
    }
    evconnlistener_set_error_cb(gate->listener, accept_failed);
    evhttp_set_bevcb(gate->server, admit, gate);
    evhttp_set_gencb(gate->server, on_request, gate);
    evhttp_set_allowed_methods(gate->server, UINT16_MAX);
    evhttp_set_max_headers_size(gate->server, HTTP_MAX_REQUEST_BYTES);
    evhttp_set_max_body_size(gate->server, HTTP_MAX_REQUEST_BYTES);
    return gate;
}

void http_gate_free(struct http_gate *gate) {
    if (gate->server) {
        evhttp_free(gate->server);
    }
    for (struct http_client *client = TAILQ_FIRST(&gate->clients), *next; client; client = next) {
        next = TAILQ_NEXT(client, order);
        forget(client);
    }
    free(gate);
}
