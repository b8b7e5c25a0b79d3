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

struct visitor {
    TAILQ_ENTRY(visitor) order;
    struct http_gate *gate;
    struct bufferevent *stream;
    struct evhttp_connection *connection; // NULL until adopted; until then `stream` is retained
    struct event *timer;                  // first adopts it, and then ends it
    size_t read_bytes;
};

struct http_gate {
    struct evhttp *server;
    struct evconnlistener *listener;
    TAILQ_HEAD(, visitor) visitors; // the oldest first
    unsigned count;
    void (*handle)(struct evhttp_request *request, void *context);
    void (*closing)(struct evhttp_connection *connection, void *context);
    void *context;
};

static void count_input(struct evbuffer *input, const struct evbuffer_cb_info *info,
                        void *context) {
    (void)input;
    struct visitor *visitor = context;
    visitor->read_bytes += info->n_added;
    // evhttp refuses long headers and bodies itself, but not a long chunk size, or a pipeline.
    if (visitor->read_bytes > 4 * HTTP_MAX_REQUEST_BYTES) {
        event_active(visitor->timer, EV_TIMEOUT, 0);
    }
}

static void forget(struct visitor *visitor) {
    TAILQ_REMOVE(&visitor->gate->visitors, visitor, order);
    visitor->gate->count--;
    evbuffer_remove_cb(bufferevent_get_input(visitor->stream), count_input, visitor);
    if (!visitor->connection) {
        bufferevent_decref(visitor->stream);
    }
    event_free(visitor->timer);
    free(visitor);
}

static void closed(struct evhttp_connection *connection, void *context) {
    struct visitor *visitor = context;
    visitor->gate->closing(connection, visitor->gate->context);
    forget(visitor);
}

static void adopt(struct visitor *visitor) {
    struct http_gate *gate = visitor->gate;
    void *connection = NULL;
    bufferevent_getcb(visitor->stream, NULL, NULL, NULL, &connection);
    evconnlistener_enable(gate->listener);
    if (!connection) {
        forget(visitor);
        return;
    }
    visitor->connection = connection;
    bufferevent_decref(visitor->stream);
    evhttp_connection_set_closecb(connection, closed, visitor);
    evbuffer_add_cb(bufferevent_get_input(visitor->stream), count_input, visitor);
    evtimer_add(visitor->timer, &(struct timeval){.tv_sec = HTTP_LIFETIME_S});
    if (gate->count > HTTP_MAX_CONNECTIONS) {
        event_active(TAILQ_FIRST(&gate->visitors)->timer, EV_TIMEOUT, 0);
    }
}

static void on_timer(evutil_socket_t fd, short what, void *context) {
    (void)fd;
    (void)what;
    struct visitor *visitor = context;
    if (visitor->connection) {
        evhttp_connection_free(visitor->connection);
    } else {
        adopt(visitor);
    }
}

static struct bufferevent *admit(struct event_base *base, void *context) {
    struct http_gate *gate = context;
    struct visitor *visitor = must_calloc(1, sizeof *visitor);
    visitor->gate = gate;
    visitor->timer = evtimer_new(base, on_timer, visitor);
    visitor->stream = visitor->timer ? bufferevent_socket_new(base, -1, 0) : NULL;
    if (!visitor->stream) {
        if (visitor->timer) {
            event_free(visitor->timer);
        }
        free(visitor);
        return NULL;
    }
    bufferevent_incref(visitor->stream);
    TAILQ_INSERT_TAIL(&gate->visitors, visitor, order);
    gate->count++;
    // One at a time, so that a burst cannot take more descriptors than the limit.
    evconnlistener_disable(gate->listener);
    event_active(visitor->timer, EV_TIMEOUT, 0);
    return visitor->stream;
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
    TAILQ_INIT(&gate->visitors);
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
    for (struct visitor *visitor = TAILQ_FIRST(&gate->visitors), *next; visitor; visitor = next) {
        next = TAILQ_NEXT(visitor, order);
        forget(visitor);
    }
    free(gate);
}
