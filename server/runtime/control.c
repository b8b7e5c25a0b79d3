// Drives membership from a libevent loop, and passes its views and its lease to the node.
#include "server/runtime/control.h"

#include "common/address.h"
#include "common/util.h"
#include "server/cluster/node.h"
#include "server/net/gossip/exchanges.h"
#include "server/net/gossip/gossip_socket.h"
#include "server/net/gossip/resolver.h"
#include "server/net/peer/listener.h"

#include <event2/event.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum {
    MAX_SUSPICIONS = 256 // in one turn; routine probes find the rest
};

// What other threads have asked for since the last turn.
struct requests {
    bool leave, depart, stop;
    unsigned suspicion_count;
    struct suspicion {
        uint64_t member_id;
        bool closed;
    } suspicions[MAX_SUSPICIONS];
};

struct control {
    const struct node_clock *clock;
    struct node *node;
    pthread_t thread;
    bool running;
    bool serves_alone; // no quorum forbids it

    struct event_base *base;
    struct event *timer, *woken, *readable;
    int wake_fd;
    struct gossip_socket *gossip;
    struct peer_listener *listener;
    struct exchanges exchanges;
    struct resolver *resolver;

    pthread_mutex_t requests_lock;
    struct requests requests;

    // Other threads take it to read membership, so the node is never called while it is held.
    pthread_mutex_t membership_lock;
    struct membership *membership;

    // From this turn's tick, for the node.
    struct view *view;
    uint32_t stall_epoch;
    int64_t awake_until_ms;
};

static void io_send(void *context, const struct member *to, struct bytes datagram) {
    gossip_socket_send(((struct control *)context)->gossip, to, datagram);
}

static void io_exchange(void *context, const struct gossip_exchange *exchange,
                        struct bytes request) {
    exchanges_start(&((struct control *)context)->exchanges, exchange, request);
}

static void io_view(void *context, struct view *view) {
    ((struct control *)context)->view = view;
}

static void io_awake(void *context, uint32_t stall_epoch, int64_t until_ms) {
    struct control *control = context;
    control->stall_epoch = stall_epoch;
    control->awake_until_ms = until_ms;
    if (!until_ms) {
        node_set_awake(control->node, stall_epoch, 0); // it takes no lock
    }
}

static void io_log(void *context, enum log_level level, const char *text) {
    (void)context;
    log_write(level, "%s", text);
}

static void on_exchanged(void *context, const struct gossip_exchange *exchange,
                         enum exchange_result result, struct bytes reply) {
    struct control *control = context;
    pthread_mutex_lock(&control->membership_lock);
    membership_exchanged(control->membership, node_clock_ms(control->clock), exchange, result,
                         reply);
    pthread_mutex_unlock(&control->membership_lock);
}

static void on_request(void *context, uint64_t sender_id, const char *from_host,
                       struct bytes request, struct buf *reply) {
    (void)sender_id, (void)from_host;
    struct control *control = context;
    pthread_mutex_lock(&control->membership_lock);
    membership_serve(control->membership, node_clock_ms(control->clock), request, reply);
    pthread_mutex_unlock(&control->membership_lock);
}

// An event only has to end the wait, since a turn follows every pass of the loop.
static void on_event(evutil_socket_t fd, short what, void *context) {
    (void)what;
    eventfd_t count;
    if (fd == ((struct control *)context)->wake_fd) {
        (void)eventfd_read(fd, &count);
    }
}

static void wake(void *context) {
    (void)eventfd_write(((struct control *)context)->wake_fd, 1);
}

// Returns false once asked to stop.
static bool pass_requests(struct control *control, int64_t now_ms) {
    pthread_mutex_lock(&control->requests_lock);
    struct requests requests = control->requests;
    control->requests.suspicion_count = 0;
    pthread_mutex_unlock(&control->requests_lock);

    for (unsigned i = 0; i < requests.suspicion_count; i++) {
        membership_suspect(control->membership, now_ms, requests.suspicions[i].member_id,
                           requests.suspicions[i].closed);
    }
    if (requests.leave) {
        membership_leave(control->membership, now_ms);
    }
    if (requests.depart) {
        membership_depart(control->membership, now_ms);
    }
    return !requests.stop;
}

static void warn_of_silent_seeds(const struct control *control) {
    struct gossip_address first;
    size_t count = membership_silent_seeds(control->membership, &first);
    if (!count) {
        return;
    }
    struct address address = {0};
    char text[ADDRESS_TEXT_BYTES];
    (void)address_parse(&address, first.host, first.port);
    char others[48] = "";
    if (count > 1) {
        (void)snprintf(others, sizeof others, " and %zu more", count - 1);
    }
    log_warn("%s alone: no seed in --join (%s%s) answers on TCP; this node keeps trying",
             control->serves_alone ? "serving" : "waiting", address_format(&address, text), others);
}

// The clock is read before the socket, so the lease starts no later than the answers it rests on.
static bool turn(struct control *control) {
    int64_t now_ms = node_clock_ms(control->clock);
    size_t seed_count = 0;
    struct gossip_address *seeds = resolver_poll(control->resolver, now_ms, &seed_count);
    struct vitals vitals;
    node_read_vitals(control->node, now_ms, &vitals);

    pthread_mutex_lock(&control->membership_lock);
    if (seeds) {
        membership_set_seeds(control->membership, now_ms, seeds, seed_count);
    }
    gossip_socket_drain(control->gossip, control->membership, now_ms);
    bool go_on = pass_requests(control, now_ms);
    int64_t check_until_ms = membership_take_vitals(control->membership, now_ms, &vitals);
    int64_t due_ms = membership_tick(control->membership, now_ms);
    // A first view with no other member means that the search for the seeds has found nobody.
    if (control->view && control->view->count == 1 &&
        membership_stats(control->membership).views == 1) {
        warn_of_silent_seeds(control);
    }
    pthread_mutex_unlock(&control->membership_lock);
    free(seeds);

    node_check_channels(control->node, check_until_ms);
    if (control->view) {
        node_set_view(control->node, control->view);
        control->view = NULL;
    }
    if (control->awake_until_ms) {
        node_set_awake(control->node, control->stall_epoch, control->awake_until_ms);
        control->awake_until_ms = 0;
    }
    int64_t wait_us = due_ms * 1000 - node_clock_ns(control->clock) / 1000;
    evtimer_add(control->timer, &(struct timeval){.tv_usec = MAX_OF(wait_us, 0)});
    return go_on;
}

static void *run(void *context) {
    struct control *control = context;
    (void)pthread_setname_np(pthread_self(), "control");
    while (turn(control)) {
        event_base_loop(control->base, EVLOOP_ONCE);
    }
    return NULL;
}

static struct membership *make_membership(struct control *control,
                                          const struct control_config *config) {
    const struct options *options = config->options;
    struct membership_config own = {
        .self = {.id = config->id,
                 .weight = options->weight,
                 .port = options->port,
                 .peer_port = options->peer_port,
                 .memcached_port = options->memcached_port,
                 .http_port = options->http_port,
                 .redis_cluster_port = options->redis_cluster_port,
                 .workers = (uint16_t)options->threads},
        .cluster = options->cluster,
        .shape = {options->copies, RING_SLOTS, RING_LABELS_PER_WEIGHT},
        .quorum = options->quorum,
        .seed = config->id,
        .resolving = options->seed_count > 0,
    };
    (void)snprintf(own.self.name, sizeof own.self.name, "%s", options->name);
    (void)snprintf(own.self.zone, sizeof own.self.zone, "%s", options->zone);
    (void)snprintf(own.self.host, sizeof own.self.host, "%s", options->advertise);
    (void)snprintf(own.self.host_name, sizeof own.self.host_name, "%s",
                   options->advertised_name ? options->advertised_name : "");
    struct membership_io io = {control, io_send, io_exchange, io_view, io_awake, io_log};
    return membership_new(&own, &io, node_clock_ms(control->clock));
}

static bool make_loop(struct control *control) {
    struct event_config *config = event_config_new();
    if (!config) {
        return false;
    }
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_PRECISE_TIMER |
                                      EVENT_BASE_FLAG_NO_CACHE_TIME);
    struct event_base *base = control->base = event_base_new_with_config(config);
    event_config_free(config);
    control->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (!base || control->wake_fd < 0) {
        return false;
    }
    control->timer = evtimer_new(base, on_event, control);
    control->woken = event_new(base, control->wake_fd, EV_READ | EV_PERSIST, on_event, control);
    control->readable =
        event_new(base, gossip_socket_fd(control->gossip), EV_READ | EV_PERSIST, on_event, control);
    return control->timer && control->woken && control->readable &&
           event_add(control->woken, NULL) == 0 && event_add(control->readable, NULL) == 0;
}

static bool open_port(struct control *control, const struct control_config *config,
                      struct buf *error) {
    const struct options *options = config->options;
    control->gossip =
        gossip_socket_new(config->transport, options->bind, options->peer_port, error);
    if (!control->gossip) {
        return false;
    }
    if (!make_loop(control)) {
        buf_printf(error, "cannot make the control thread's loop: out of descriptors or memory");
        return false;
    }
    struct peer_listener_config listener = {.port = options->peer_port,
                                            .workers = config->workers,
                                            .worker_count = options->threads,
                                            .answer = on_request,
                                            .context = control};
    control->listener = peer_listener_new(config->transport, control->base, &listener, error);
    return control->listener != NULL;
}

struct control *control_new(const struct control_config *config, struct buf *error) {
    const struct options *options = config->options;
    struct control *control = must_calloc(1, sizeof *control);
    control->clock = config->clock;
    control->node = config->node;
    control->serves_alone = options->quorum <= 1;
    control->wake_fd = -1;
    pthread_mutex_init(&control->requests_lock, NULL);
    pthread_mutex_init(&control->membership_lock, NULL);
    if (!open_port(control, config, error)) {
        control_free(control);
        return NULL;
    }
    control->exchanges = (struct exchanges){.transport = config->transport,
                                            .base = control->base,
                                            .done = on_exchanged,
                                            .context = control};
    control->resolver =
        resolver_new(options->seeds, options->seed_count, options->peer_port, wake, control);
    control->membership = make_membership(control, config);
    return control;
}

bool control_start(struct control *control, struct buf *error) {
    control->running = pthread_create(&control->thread, NULL, run, control) == 0;
    if (!control->running) {
        buf_printf(error, "cannot start the control thread: out of threads or memory");
    }
    return control->running;
}

static void request(struct control *control, bool *flag) {
    pthread_mutex_lock(&control->requests_lock);
    *flag = true;
    pthread_mutex_unlock(&control->requests_lock);
    wake(control);
}

static void stop_thread(struct control *control) {
    if (control->running) {
        request(control, &control->requests.stop);
        pthread_join(control->thread, NULL);
        control->running = false;
    }
}

void control_free(struct control *control) {
    if (!control) {
        return;
    }
    stop_thread(control);
    membership_free(control->membership);
    resolver_free(control->resolver);
    exchanges_cancel(&control->exchanges);
    peer_listener_free(control->listener);
    struct event *events[] = {control->readable, control->woken, control->timer};
    for (size_t i = 0; i < COUNT_OF(events); i++) {
        if (events[i]) {
            event_free(events[i]);
        }
    }
    if (control->wake_fd >= 0) {
        (void)close(control->wake_fd);
    }
    if (control->base) {
        event_base_free(control->base);
    }
    gossip_socket_free(control->gossip);
    pthread_mutex_destroy(&control->membership_lock);
    pthread_mutex_destroy(&control->requests_lock);
    free(control);
}

void control_suspect(struct control *control, uint64_t member_id, bool closed) {
    struct requests *requests = &control->requests;
    pthread_mutex_lock(&control->requests_lock);
    unsigned at = 0;
    while (at < requests->suspicion_count && requests->suspicions[at].member_id != member_id) {
        at++;
    }
    if (at < requests->suspicion_count) {
        requests->suspicions[at].closed |= closed;
    } else if (at < MAX_SUSPICIONS) {
        requests->suspicions[requests->suspicion_count++] = (struct suspicion){member_id, closed};
    }
    pthread_mutex_unlock(&control->requests_lock);
    wake(control);
}

void control_leave(struct control *control) {
    request(control, &control->requests.leave);
}

void control_depart(struct control *control) {
    request(control, &control->requests.depart);
}

struct member_status *control_members(struct control *control, size_t *count) {
    pthread_mutex_lock(&control->membership_lock);
    struct member_status *members = membership_members(control->membership, count);
    pthread_mutex_unlock(&control->membership_lock);
    return members;
}

struct member_event *control_events(struct control *control, size_t *count) {
    pthread_mutex_lock(&control->membership_lock);
    struct member_event *events = membership_events(control->membership, count);
    pthread_mutex_unlock(&control->membership_lock);
    return events;
}

struct membership_stats control_stats(struct control *control) {
    pthread_mutex_lock(&control->membership_lock);
    struct membership_stats stats = membership_stats(control->membership);
    pthread_mutex_unlock(&control->membership_lock);
    return stats;
}
