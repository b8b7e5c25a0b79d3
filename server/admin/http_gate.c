// Tracks the HTTP port's connections, and closes those that pass a limit.
//
// libevent 2.1 has no hook for a new HTTP connection, only one that makes its bufferevent. So the
// gate makes that, and a moment later finds the connection as the argument of its callbacks.
#include "server/admin/http_gate.h"

#include "common/util.h"
#include "server/admin/http_tls.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

enum {
    MAX_INPUT_BYTES = 4 * HTTP_MAX_REQUEST_BYTES
};

struct http_client {
    TAILQ_ENTRY(http_client) order;
    struct http_gate *gate;
    struct bufferevent *buffered;
    struct evhttp_connection *connection; // NULL until adopted; until then `buffered` is retained
    struct event *timer;                  // first adopts it, and then ends it
    struct event *opening; // with TLS, reads in evhttp's place until a handshake begins
    bool refused;
    size_t read_bytes;
};

struct http_gate {
    const struct http_config *config;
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
    if (client->read_bytes > MAX_INPUT_BYTES) {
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
    if (client->opening) {
        event_free(client->opening);
    }
    event_free(client->timer);
    free(client);
}

static void closed(struct evhttp_connection *connection, void *context) {
    struct http_client *client = context;
    client->gate->closing(connection, client->gate->context);
    http_tls_close(client->buffered);
    forget(client);
}

// Closing with the request unread would reset the connection, and could lose the refusal.
static void discard_input(struct http_client *client, int fd) {
    uint8_t unwanted[HTTP_MAX_REQUEST_BYTES];
    ssize_t size = recv(fd, unwanted, sizeof unwanted, 0);
    client->read_bytes += size > 0 ? (size_t)size : 0;
    if (size == 0 || (size < 0 && errno != EAGAIN && errno != EINTR) ||
        client->read_bytes > MAX_INPUT_BYTES) {
        evhttp_connection_free(client->connection);
    }
}

static void on_opening(evutil_socket_t fd, short what, void *context) {
    (void)what;
    struct http_client *client = context;
    enum http_opening opening = client->refused ? HTTP_OPENING_REFUSED : http_tls_check_opening(fd);
    if (opening == HTTP_OPENING_TLS) {
        event_del(client->opening);
        bufferevent_enable(client->buffered, EV_READ);
    } else if (opening == HTTP_OPENING_REFUSED) {
        client->refused = true;
        discard_input(client, fd);
    }
}

// OpenSSL would drop a client of plain HTTP without a word, so the gate sees the first byte first.
static void await_opening(struct http_client *client) {
    client->opening = event_new(client->gate->config->base, bufferevent_getfd(client->buffered),
                                EV_READ | EV_PERSIST, on_opening, client);
    if (client->opening && event_add(client->opening, NULL) == 0) {
        bufferevent_disable(client->buffered, EV_READ);
    }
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
    if (gate->config->accept_tls) {
        await_opening(client);
    }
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

static struct bufferevent *make_bufferevent(const struct http_config *config) {
    return config->accept_tls ? http_tls_wrap(config->base, config->accept_tls(config->context))
                              : bufferevent_socket_new(config->base, -1, 0);
}

static struct bufferevent *admit(struct event_base *base, void *context) {
    struct http_gate *gate = context;
    struct http_client *client = must_calloc(1, sizeof *client);
    client->gate = gate;
    client->timer = evtimer_new(base, on_timer, client);
    client->buffered = client->timer ? make_bufferevent(gate->config) : NULL;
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
    // When `admit` runs out of memory, evhttp makes a bufferevent of its own, which has no TLS.
    if (gate->config->accept_tls && !http_tls_is_encrypted(request)) {
        evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
        return;
    }
    gate->handle(request, gate->context);
}

struct http_gate *
http_gate_new(const struct http_config *config,
              void (*handle)(struct evhttp_request *request, void *context),
              void (*closing)(struct evhttp_connection *connection, void *context), void *context) {
    struct http_gate *gate = must_calloc(1, sizeof *gate);
    *gate = (struct http_gate){
        .config = config, .handle = handle, .closing = closing, .context = context};
    TAILQ_INIT(&gate->clients);
    gate->server = evhttp_new(config->base);
    gate->listener =
        evconnlistener_new(config->base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC,
                           0, config->listener);
    if (!gate->server || !gate->listener || !evhttp_bind_listener(gate->server, gate->listener)) {
        if (gate->listener) {
            evconnlistener_free(gate->listener);
        } else {
            close(config->listener);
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
