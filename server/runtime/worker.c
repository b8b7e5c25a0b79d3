// A worker's thread and its turns.
#include "server/runtime/worker.h"

#include "common/monotonic.h"
#include "common/util.h"
#include "server/admin/ask.h"
#include "server/admin/http.h"
#include "server/protocol/resp/cluster_map.h"
#include "server/protocol/resp/key_count.h"
#include "server/protocol/resp/resp.h"
#include "server/protocol/resp/scripts.h"

#include <event2/event.h>
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <time.h>
#include <unistd.h>

enum {
    MOST_EARLY_WRITES = 64, // in a turn, so that peers are not kept waiting
    TICK_MS = 250,
    WORTH_RETURNING_BYTES = 64 * 1024 * 1024,

    // A turn is taken never to end after this long with no processor time, or this long in all.
    STUCK_STILL_MS = 2000,
    STUCK_BUSY_MS = 10 * 1000,
    LONGEST_LOOK_MS = 500, // a longer gap means that the watcher did not run either
};

// What worker_is_stuck saw last.
struct watch {
    int64_t looked_ms; // or 0
    uint64_t turns;
    int64_t cpu_ns;
    int64_t turn_ms, still_ms;
};

struct worker {
    struct worker_config config;
    struct event_base *base;
    struct cluster_worker *cluster;
    struct cluster_io io;
    struct peer_links *links;
    struct dispatch dispatch;
    struct connections connections;
    struct http *http;
    struct buf http_ops; // pointers to the operations that wait for a turn

    struct event *timer;
    int64_t timer_ms; // when it fires, or INT64_MAX
    int64_t tick_ms;
    int64_t unix_skew_ms;
    int64_t peak_buffer_bytes; // of all workers, since memory was last returned
    pthread_t thread;
    bool started;
    bool called; // another thread has left something below

    // What other threads touch.
    struct watch watch;
    _Atomic uint64_t turns;
    int wake_fd;
    struct event *woken;
    atomic_bool wake_sent, winding_down, wound_down, stopping;
    pthread_mutex_t lock;
    struct buf arrivals; // guarded by the lock
};

static void *io_dial(void *context, struct link *link, const struct member *to,
                     const struct member *via, unsigned number) {
    return peer_links_dial(((struct worker *)context)->links, link, to, via, number);
}

static void io_send(void *context, void *handle, struct bytes bytes) {
    peer_links_send(((struct worker *)context)->links, handle, bytes);
}

static void io_close(void *context, void *handle) {
    peer_links_close(((struct worker *)context)->links, handle);
}

static void io_suspect(void *context, uint64_t member_id, bool closed) {
    struct control *control = *((struct worker *)context)->config.control;
    if (control) {
        control_suspect(control, member_id, closed);
    }
}

static void io_answer(void *context, struct bytes question, struct buf *answer) {
    const struct worker *worker = context;
    const struct server_api *server = worker->config.server;
    if (!key_count_answer(worker->cluster, question, answer) &&
        !scripts_answer_member(server->scripts, question, answer)) {
        ask_answer(server, question, answer);
    }
}

static void io_run_procedure(void *context, struct procedure *procedure, const struct op *op,
                             struct buf *reply) {
    const struct worker *worker = context;
    resp_run_procedure(worker->config.server, worker->unix_skew_ms, procedure, op, reply);
}

static int64_t io_clock_us(void *context) {
    return node_clock_ns(((struct worker *)context)->config.clock) / 1000;
}

static void queue_http_op(void *context, struct op *op) {
    struct buf *ops = &((struct worker *)context)->http_ops;
    memcpy(buf_must_reserve(ops, sizeof op), &op, sizeof op);
    ops->size += sizeof op;
}

static struct member_event *list_events(void *context, size_t *count) {
    return control_events(*((struct worker *)context)->config.control, count);
}

static void submit_http_ops(struct worker *worker) {
    struct buf ops = worker->http_ops;
    worker->http_ops = (struct buf){0};
    cluster_submit(worker->cluster, (struct op *const *)ops.data, ops.size / sizeof(struct op *));
    buf_free(&ops);
}

static void on_woken(evutil_socket_t fd, short events, void *context) {
    (void)events;
    struct worker *worker = context;
    eventfd_t count = 0;
    (void)eventfd_read(fd, &count);
    // An exchange, so that this thread sees all that was done before the wakes that it absorbs.
    (void)atomic_exchange(&worker->wake_sent, false);
    worker->called = true;
}

static void on_timer(evutil_socket_t fd, short events, void *context) {
    (void)fd, (void)events;
    ((struct worker *)context)->timer_ms = INT64_MAX;
}

static void open_arrivals(struct worker *worker) {
    pthread_mutex_lock(&worker->lock);
    struct buf arrivals = worker->arrivals;
    worker->arrivals = (struct buf){0};
    pthread_mutex_unlock(&worker->lock);
    for (size_t at = 0; at < arrivals.size; at += sizeof(struct arrival)) {
        connection_open(&worker->connections, (const struct arrival *)(arrivals.data + at));
    }
    buf_free(&arrivals);
}

static void heed_other_threads(struct worker *worker) {
    worker->called = false;
    open_arrivals(worker);
    roster_attend(worker->config.server->roster, worker->connections.now_ms);
    if (!worker->connections.closing && atomic_load(&worker->winding_down)) {
        connections_wind_down(&worker->connections);
    }
}

// glibc keeps what a burst of large buffers has freed, and each worker's heap would keep its own
// peak.
static void return_freed_memory(struct worker *worker) {
    int64_t used_bytes = budget_used(&worker->dispatch.share);
    worker->peak_buffer_bytes = MAX_OF(worker->peak_buffer_bytes, used_bytes);
    bool crowded = used_bytes > WORTH_RETURNING_BYTES &&
                   budget_level(&worker->dispatch.share, 0) > BUDGET_EASY;
    if (crowded || worker->peak_buffer_bytes - used_bytes > WORTH_RETURNING_BYTES) {
        worker->peak_buffer_bytes = used_bytes;
#ifdef __GLIBC__
        (void)malloc_trim(0);
#endif
    }
}

static void tick(struct worker *worker, int64_t now_ms) {
    worker->tick_ms = now_ms + TICK_MS;
    worker->unix_skew_ms = node_clock_skew_ms(worker->config.clock, worker->unix_skew_ms);
    connections_check_timeouts(&worker->connections);
    roster_attend(worker->config.server->roster, now_ms);
    counters_sample_rates(worker->config.server->counters, now_ms);
    dispatch_trim(&worker->dispatch);
    if (worker->config.index == 0) {
        return_freed_memory(worker);
    }
}

// Returns the time by which the next turn is due.
static int64_t take_turn(struct worker *worker) {
    int64_t now_us = node_clock_ns(worker->config.clock) / 1000;
    int64_t now_ms = now_us / 1000;
    worker->connections.now_ms = now_ms;
    if (worker->called) {
        heed_other_threads(worker);
    }
    if (now_ms >= worker->tick_ms) {
        tick(worker, now_ms);
    }

    cluster_begin_turn(worker->cluster, now_ms);
    struct cluster_map *map = worker->config.server->cluster_map;
    if (map) {
        cluster_map_follow(map, cluster_agreed_view(worker->cluster), now_ms);
    }
    peer_links_deliver(worker->links, worker->cluster);
    if (worker->http_ops.size > 0) {
        submit_http_ops(worker);
    }
    dispatch_begin(&worker->dispatch, now_us, worker->unix_skew_ms);
    for (int writes = 0; dispatch_run(&worker->dispatch) && writes < MOST_EARLY_WRITES; writes++) {
        connections_write(&worker->connections);
    }
    int64_t cluster_due_ms = cluster_end_turn(worker->cluster);
    dispatch_answer(&worker->dispatch);
    connections_write(&worker->connections);

    int64_t due_ms = dispatch_end(&worker->dispatch, node_clock_ns(worker->config.clock) / 1000);
    if (worker->connections.closing && connections_have_wound_down(&worker->connections)) {
        atomic_store(&worker->wound_down, true);
    }
    return worker->http_ops.size > 0 ? now_ms
                                     : MIN_OF(MIN_OF(due_ms, cluster_due_ms), worker->tick_ms);
}

// Step 1. A timer that is set too early is left alone, since a spare turn costs less.
static void wait_for_events(struct worker *worker, int64_t due_ms) {
    int64_t wait_ms = due_ms - worker->connections.now_ms;
    if (wait_ms > 0 && due_ms < worker->timer_ms) {
        struct timeval delay = {.tv_sec = wait_ms / 1000, .tv_usec = wait_ms % 1000 * 1000};
        if (evtimer_add(worker->timer, &delay) == 0) {
            worker->timer_ms = due_ms;
        }
    }
    (void)event_base_loop(worker->base, wait_ms > 0 ? EVLOOP_ONCE : EVLOOP_ONCE | EVLOOP_NONBLOCK);
    connections_read(&worker->connections);
}

static void *run(void *context) {
    struct worker *worker = context;
    char name[16];
    (void)snprintf(name, sizeof name, "worker %u", worker->config.index);
    (void)pthread_setname_np(pthread_self(), name);
    uint64_t turns = 0;
    while (!atomic_load_explicit(&worker->stopping, memory_order_relaxed)) {
        atomic_store_explicit(&worker->turns, ++turns, memory_order_relaxed);
        wait_for_events(worker, take_turn(worker));
    }
    return NULL;
}

static bool make_loop(struct worker *worker) {
    struct event_config *config = event_config_new();
    if (config) {
        event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK);
        worker->base = event_base_new_with_config(config);
        event_config_free(config);
    }
    if (!worker->base || worker->wake_fd < 0) {
        return false;
    }
    worker->woken =
        event_new(worker->base, worker->wake_fd, EV_READ | EV_PERSIST, on_woken, worker);
    worker->timer = evtimer_new(worker->base, on_timer, worker);
    return worker->woken && worker->timer && event_add(worker->woken, NULL) == 0;
}

struct worker *worker_new(const struct worker_config *config) {
    struct worker *worker = must_calloc(1, sizeof *worker);
    worker->config = *config;
    worker->timer_ms = INT64_MAX;
    worker->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    pthread_mutex_init(&worker->lock, NULL);
    list_init(&worker->connections.all);
    if (make_loop(worker)) {
        worker->links = peer_links_new(config->transport, worker->base, config->node);
    }
    if (!worker->links) {
        worker_free(worker);
        return NULL;
    }
    worker->io = (struct cluster_io){worker,     io_dial,   io_send,          io_close,
                                     io_suspect, io_answer, io_run_procedure, io_clock_us};
    worker->cluster = node_attach(config->node, config->index, &worker->io);
    dispatch_init(&worker->dispatch, config->server, worker->cluster, config->budget);
    roster_attach(config->server->roster, connections_roster_host(&worker->connections));
    worker->connections.base = worker->base;
    worker->connections.dispatch = &worker->dispatch;
    worker->connections.tls = config->tls;
    worker->connections.uring = config->server->options->io_uring ? uring_new() : NULL;
    return worker;
}

static SSL *accept_http_tls(void *context) {
    return tls_accept_http(((struct worker *)context)->config.tls);
}

bool worker_serve_http(struct worker *worker, int listener) {
    bool tls = worker->config.server->options->http_tls;
    worker->http = http_new(&(struct http_config){.base = worker->base,
                                                  .listener = listener,
                                                  .server = worker->config.server,
                                                  .context = worker,
                                                  .submit = queue_http_op,
                                                  .events = list_events,
                                                  .accept_tls = tls ? accept_http_tls : NULL});
    return worker->http != NULL;
}

struct event_base *worker_base(const struct worker *worker) {
    return worker->base;
}

struct peer_links *worker_peer_links(const struct worker *worker) {
    return worker->links;
}

bool worker_start(struct worker *worker) {
    worker->started = pthread_create(&worker->thread, NULL, run, worker) == 0;
    return worker->started;
}

void worker_stop(struct worker *worker) {
    if (worker && worker->started) {
        atomic_store(&worker->stopping, true);
        worker_wake(worker);
    }
}

bool worker_has_stopped(struct worker *worker) {
    if (worker && worker->started && pthread_tryjoin_np(worker->thread, NULL) == 0) {
        worker->started = false;
    }
    return !worker || !worker->started;
}

// Returns 0 once the thread has ended.
static int64_t cpu_time_ns(pthread_t thread) {
    clockid_t clock;
    struct timespec used;
    if (pthread_getcpuclockid(thread, &clock) != 0 || clock_gettime(clock, &used) != 0) {
        return 0;
    }
    return (int64_t)used.tv_sec * 1000 * 1000 * 1000 + used.tv_nsec;
}

bool worker_is_stuck(struct worker *worker) {
    struct watch last = worker->watch;
    struct watch now = {.looked_ms = monotonic_ms(),
                        .turns = atomic_load_explicit(&worker->turns, memory_order_relaxed),
                        .cpu_ns = cpu_time_ns(worker->thread)};
    if (last.looked_ms && now.turns == last.turns) {
        int64_t passed_ms = MIN_OF(now.looked_ms - last.looked_ms, LONGEST_LOOK_MS);
        now.turn_ms = last.turn_ms + passed_ms;
        now.still_ms = now.cpu_ns == last.cpu_ns ? last.still_ms + passed_ms : 0;
    }
    worker->watch = now;
    return now.still_ms >= STUCK_STILL_MS || now.turn_ms >= STUCK_BUSY_MS;
}

void worker_free(struct worker *worker) {
    if (!worker) {
        return;
    }
    http_free(worker->http);
    connections_say_farewell(&worker->connections);
    open_arrivals(worker);
    connections_free(&worker->connections);
    uring_free(worker->connections.uring);
    dispatch_trim(&worker->dispatch);
    buf_free(&worker->http_ops);
    peer_links_free(worker->links);
    if (worker->woken) {
        event_free(worker->woken);
    }
    if (worker->timer) {
        event_free(worker->timer);
    }
    if (worker->base) {
        event_base_free(worker->base);
    }
    if (worker->wake_fd >= 0) {
        (void)close(worker->wake_fd);
    }
    pthread_mutex_destroy(&worker->lock);
    free(worker);
}

void worker_wake(struct worker *worker) {
    if (!atomic_exchange(&worker->wake_sent, true)) {
        (void)eventfd_write(worker->wake_fd, 1);
    }
}

void worker_adopt(struct worker *worker, const struct arrival *arrival) {
    pthread_mutex_lock(&worker->lock);
    size_t size = worker->arrivals.size;
    buf_append(&worker->arrivals, arrival, sizeof *arrival);
    bool taken = worker->arrivals.size > size;
    pthread_mutex_unlock(&worker->lock);
    if (!taken) {
        (void)close(arrival->fd);
        atomic_fetch_sub(arrival->open_count, 1);
    }
    worker_wake(worker);
}

void worker_wind_down(struct worker *worker) {
    atomic_store(&worker->winding_down, true);
    worker_wake(worker);
}

bool worker_has_wound_down(const struct worker *worker) {
    return atomic_load(&worker->wound_down);
}
