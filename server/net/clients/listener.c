// Accepts clients, within the limits on connections and descriptors.
#include "server/net/clients/listener.h"

#include "common/monotonic.h"
#include "common/util.h"
#include "server/config/networks.h"
#include "server/net/socket.h"
#include "server/protocol/memcached/memcached.h"
#include "server/protocol/native/native.h"
#include "server/protocol/resp/resp.h"

#include <errno.h>
#include <event2/event.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    ACCEPTS_A_TURN = 64,
    PAUSE_MS = 20,
    COMPLAINT_GAP_MS = 10 * 1000,
    // Descriptors that clients may not take, so that peers, HTTP and reloads still get theirs.
    RESERVED_SHARE = 8,
    RESERVED_FOR_EACH_WORKER = 8,
    RESERVED_AT_LEAST = 32,
    // A client whose machine has vanished is noticed after about ten minutes.
    KEEPALIVE_IDLE_S = 300,
    KEEPALIVE_INTERVAL_S = 30,
};

enum port_kind {
    PORT_MAIN,
    PORT_MEMCACHED,
    PORT_REDIS_CLUSTER,
    PORT_KINDS,
};

struct port {
    struct listener *listener;
    enum port_kind kind;
    const struct port_protocols *protocols;
    int fd;
    struct event *ready, *pause;
};

struct listener {
    struct listener_config config;
    struct port ports[PORT_KINDS];
    unsigned most_connections, most_refusals;
    uint64_t last_id;
    int64_t complained_ms;
    atomic_bool shut;
    atomic_uint refusals; // connections that are open only to be told so
    atomic_uint connections[OPTIONS_MAX_THREADS];
};

static const struct port_protocols main_protocols = {PROTOCOL_NATIVE_FIRST_BYTE, &protocol_native,
                                                     &protocol_resp};
static const struct port_protocols memcached_protocols = {
    PROTOCOL_MEMCACHED_BINARY_FIRST_BYTE, &protocol_memcached_binary, &protocol_memcached_text};

static bool may_complain(struct listener *listener) {
    int64_t now_ms = monotonic_ms();
    if (listener->complained_ms != 0 && now_ms - listener->complained_ms < COMPLAINT_GAP_MS) {
        return false;
    }
    listener->complained_ms = now_ms;
    return true;
}

// Clients wait in the kernel's queue meanwhile.
static void pause_port(struct port *port) {
    if (evtimer_add(port->pause, &(struct timeval){.tv_usec = PAUSE_MS * 1000L}) == 0) {
        event_del(port->ready);
    }
}

static void on_pause_over(evutil_socket_t fd, short events, void *context) {
    (void)fd, (void)events;
    struct port *port = context;
    if (event_add(port->ready, NULL) != 0) {
        pause_port(port);
    }
}

// Returns the worker with the fewest connections, and sets *total.
static unsigned find_emptiest(struct listener *listener, unsigned *total) {
    unsigned emptiest = 0;
    unsigned fewest = UINT_MAX;
    *total = 0;
    for (unsigned i = 0; i < listener->config.options->threads; i++) {
        unsigned count = atomic_load(&listener->connections[i]);
        *total += count;
        if (count <= fewest) { // the first worker has other work, so it loses ties
            fewest = count;
            emptiest = i;
        }
    }
    return emptiest;
}

// Returns whether to go on.
static bool accept_one(struct port *port) {
    struct listener *listener = port->listener;
    unsigned total = 0;
    unsigned index = find_emptiest(listener, &total);
    bool full = total >= listener->most_connections;
    if (full && atomic_load(&listener->refusals) >= listener->most_refusals) {
        pause_port(port);
        return false;
    }
    struct arrival arrival = {.port = port->protocols,
                              .on_cluster_port = port->kind == PORT_REDIS_CLUSTER};
    socklen_t size = sizeof arrival.from;
    arrival.fd = accept4(port->fd, &arrival.from.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (arrival.fd < 0) {
        int code = errno;
        if (code == EMFILE || code == ENFILE || code == ENOMEM || code == ENOBUFS) {
            if (may_complain(listener)) {
                log_warn("cannot accept clients for now: %s", strerror(code));
            }
            pause_port(port);
        }
        return false;
    }
    if (full && may_complain(listener)) {
        log_warn("refusing clients: %u are connected, the most that --max-connections and the "
                 "limit on open files allow",
                 total);
    }
    arrival.is_trusted =
        port->kind == PORT_MEMCACHED && networks_trust(listener->config.options, &arrival.from);
    arrival.id = ++listener->last_id;
    arrival.refusal = full ? "max number of clients reached" : NULL;
    arrival.open_count = full ? &listener->refusals : &listener->connections[index];
    atomic_fetch_add(arrival.open_count, 1);
    listener->config.adopt(listener->config.context, index, &arrival);
    return true;
}

static void on_ready(evutil_socket_t fd, short events, void *context) {
    (void)fd, (void)events;
    struct port *port = context;
    if (atomic_load(&port->listener->shut)) {
        event_del(port->ready);
        return;
    }
    for (int i = 0; i < ACCEPTS_A_TURN && accept_one(port); i++) {
    }
}

static bool open_port(struct port *port, const char *host, uint16_t number, const char *flag,
                      struct buf *error) {
    struct address address;
    if (!address_resolve(&address, host, number, error)) {
        return false;
    }
    port->fd = socket_listen(&address, SOCK_STREAM, flag, error);
    if (port->fd < 0) {
        return false;
    }
    // Accepted sockets inherit these.
    socket_set_option(port->fd, IPPROTO_TCP, TCP_NODELAY, 1);
    socket_set_option(port->fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    socket_set_option(port->fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
    socket_set_option(port->fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_S);

    struct event_base *base = port->listener->config.base;
    port->ready = event_new(base, port->fd, EV_READ | EV_PERSIST, on_ready, port);
    port->pause = evtimer_new(base, on_pause_over, port);
    if (!port->ready || !port->pause || event_add(port->ready, NULL) != 0) {
        buf_printf(error, "cannot watch %s: out of memory", flag);
        return false;
    }
    return true;
}

static unsigned usable_descriptors(void) {
    struct rlimit files = {0};
    (void)getrlimit(RLIMIT_NOFILE, &files);
    return (unsigned)MIN_OF(files.rlim_cur, INT_MAX);
}

static unsigned reserved_descriptors(const struct options *options) {
    unsigned share = usable_descriptors() / RESERVED_SHARE;
    return MAX_OF(share, RESERVED_AT_LEAST + RESERVED_FOR_EACH_WORKER * options->threads);
}

unsigned listener_connection_limit(const struct options *options) {
    unsigned usable = usable_descriptors();
    unsigned reserved = reserved_descriptors(options);
    unsigned spare = usable > reserved ? usable - reserved : 1;
    return MIN_OF(spare, options->max_connections);
}

static void set_limits(struct listener *listener, const struct options *options) {
    listener->most_connections = listener_connection_limit(options);
    listener->most_refusals = MIN_OF(reserved_descriptors(options) / 4, 1024);
    if (listener->most_connections < options->max_connections) {
        log_info("taking up to %u clients, not --max-connections %u, since the limit on open files "
                 "(ulimit -Hn) is %u",
                 listener->most_connections, options->max_connections, usable_descriptors());
    }
}

struct listener *listener_new(const struct listener_config *config, struct buf *error) {
    const struct options *options = config->options;
    struct listener *listener = must_calloc(1, sizeof *listener);
    listener->config = *config;
    listener->last_id = config->node_id >> 12;
    const struct {
        const char *flag;
        uint16_t number; // 0 is off
        const struct port_protocols *protocols;
    } rows[PORT_KINDS] = {
        [PORT_MAIN] = {"--port", options->port, &main_protocols},
        [PORT_MEMCACHED] = {"--memcached-port", options->memcached_port, &memcached_protocols},
        [PORT_REDIS_CLUSTER] = {"--redis-cluster-port", options->redis_cluster_port,
                                &main_protocols},
    };
    bool opened = true;
    for (enum port_kind kind = 0; kind < PORT_KINDS; kind++) {
        struct port *port = &listener->ports[kind];
        *port = (struct port){
            .listener = listener, .kind = kind, .protocols = rows[kind].protocols, .fd = -1};
        if (opened && rows[kind].number) {
            opened = open_port(port, options->bind, rows[kind].number, rows[kind].flag, error);
        }
    }
    if (!opened) {
        listener_close(listener);
        listener_free(listener);
        return NULL;
    }
    set_limits(listener, options);
    return listener;
}

void listener_shut(struct listener *listener) {
    atomic_store(&listener->shut, true);
    for (size_t i = 0; i < COUNT_OF(listener->ports); i++) {
        if (listener->ports[i].fd >= 0) {
            (void)shutdown(listener->ports[i].fd, SHUT_RDWR);
        }
    }
}

void listener_close(struct listener *listener) {
    for (size_t i = 0; listener && i < COUNT_OF(listener->ports); i++) {
        struct port *port = &listener->ports[i];
        if (port->ready) {
            event_free(port->ready);
        }
        if (port->pause) {
            event_free(port->pause);
        }
        if (port->fd >= 0) {
            (void)close(port->fd);
        }
        *port = (struct port){.fd = -1};
    }
}

void listener_free(struct listener *listener) {
    free(listener);
}
