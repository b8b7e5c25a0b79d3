// Assembles a node from its parts, and takes it apart in the right order.
#include "server/runtime/server.h"

#include "common/resident.h"
#include "common/util.h"
#include "server/config/password.h"
#include "server/net/clients/listener.h"
#include "server/net/peer/transport.h"
#include "server/net/socket.h"
#include "server/protocol/resp/cluster_map.h"
#include "server/protocol/resp/scripts.h"
#include "server/runtime/log_queue.h"
#include "server/runtime/worker.h"

#include <errno.h>
#include <poll.h>
#include <sys/random.h>
#include <unistd.h>

// One worker's server_api, and the context of its functions.
struct worker_api {
    struct server *server;
    struct server_api api;
};

struct server {
    struct budget budget;
    const struct options *options;
    void (*leave)(void *context);
    void *context;
    struct node_clock clock;
    int64_t started_ms;
    uint64_t id;
    struct rng rng;
    int resident_fd;

    struct tls *tls;
    struct password *password;
    struct peer_transport *transport;
    struct node *node;
    struct script_node scripts;
    struct roster *roster;
    struct worker_api apis[OPTIONS_MAX_THREADS];
    struct worker *workers[OPTIONS_MAX_THREADS];
    struct listener *listener;
    struct control *control;
    bool running;
};

static struct server *server_of(void *context) {
    return ((struct worker_api *)context)->server;
}

static void add_workers_counters(const struct server *server, struct snapshot *snapshot) {
    for (unsigned i = 0; i < server->options->threads; i++) {
        snapshot_add_counters(snapshot, server->apis[i].api.counters);
    }
}

static void api_snapshot(void *context, struct snapshot *snapshot) {
    struct server *server = server_of(context);
    snapshot_begin(snapshot, node_clock_ms(&server->clock), server->started_ms);
    snapshot->run_id = server->id;
    snapshot->resident_bytes = resident_read(server->resident_fd);
    snapshot->log_dropped_lines = log_queue_dropped();
    node_read_stats(server->node, &snapshot->node);
    snapshot->gossip = control_stats(server->control);
    add_workers_counters(server, snapshot);
    struct view *view = node_view(server->node);
    snapshot_set_view(snapshot, view);
    view_release(view);
}

static void api_command_totals(void *context, unsigned row, struct command_totals *totals) {
    struct server *server = server_of(context);
    for (unsigned i = 0; i < server->options->threads; i++) {
        command_stats_read(&server->apis[i].api.counters->commands, row, totals);
    }
}

static struct view *api_view(void *context) {
    return node_view(server_of(context)->node);
}

static unsigned api_quorum(void *context) {
    return node_quorum(server_of(context)->node);
}

static struct member_status *api_members(void *context, size_t *count) {
    return control_members(server_of(context)->control, count);
}

static bool api_password_matches(void *context, struct bytes password) {
    struct worker_api *own = context;
    bool matches = password_matches(own->server->password, password);
    counters_add(own->api.counters, COUNTER_AUTH_FAILURES, !matches);
    return matches;
}

static bool api_is_password(void *context, struct bytes guess) {
    return password_matches(server_of(context)->password, guess);
}

static void api_leave(void *context) {
    struct server *server = server_of(context);
    server->leave(server->context);
}

static void wake_worker(void *context, unsigned index) {
    struct worker *worker = ((struct server *)context)->workers[index];
    if (worker) {
        worker_wake(worker);
    }
}

static void adopt_client(void *context, unsigned index, const struct arrival *arrival) {
    worker_adopt(((struct server *)context)->workers[index], arrival);
}

static bool fail(struct buf *error, const char *what) {
    buf_printf(error, "cannot %s: %s", what, strerror(errno));
    return false;
}

static bool make_identity(struct server *server, struct buf *error) {
    const struct options *options = server->options;
    // Not from OpenSSL, whose generator costs a node without TLS 2 MB. Neither is a secret.
    if (getentropy(&server->id, sizeof server->id) != 0 ||
        getentropy(&server->rng, sizeof server->rng) != 0) {
        return fail(error, "get random numbers");
    }
    server->id += server->id == 0;
    server->password = password_new(options);
    server->tls = options->tls_cert ? tls_new(options, error) : NULL;
    return options->tls_cert == NULL || server->tls != NULL;
}

static bool make_transport(struct server *server, struct buf *error) {
    const struct options *options = server->options;
    struct buf keys = {0};
    for (unsigned i = 0; i < options->secrets.cluster_key_count; i++) {
        buf_printf(&keys, "%s\n", options->secrets.cluster_keys[i]);
    }
    struct peer_transport_config config = {
        .id = server->id,
        .name = options->name,
        .cluster = options->cluster,
        .bind_host = options->bind,
        .key_file = options->cluster_key_file,
        .key_text = (const char *)keys.data,
    };
    server->transport = keys.failed ? NULL : peer_transport_new(&config, error);
    OPENSSL_cleanse(keys.data, keys.size);
    buf_free(&keys);
    return server->transport != NULL;
}

static bool make_node(struct server *server, struct buf *error) {
    const struct options *options = server->options;
    server->node = node_new(&(struct node_config){
        .id = server->id,
        .worker_count = options->threads,
        .slot_count = RING_SLOTS,
        .quorum = options->quorum,
        .memory_bytes = options->memory_bytes,
        .eviction = options->eviction,
        .max_value_bytes = options->max_value_bytes,
        .usual_value_bytes = options->usual_value_bytes,
        .request_timeout_ms = options->request_timeout_ms,
        .saves = options->state_dir != NULL,
        .state_wait_ms = options->state_wait_ms,
        .seed = rng_next(&server->rng),
        .wake = wake_worker,
        .context = server,
    });
    return server->node || fail(error, "set --memory aside");
}

static bool make_worker(struct server *server, unsigned index, struct buf *error) {
    struct worker_api *own = &server->apis[index];
    own->server = server;
    own->api = (struct server_api){
        .options = server->options,
        .counters = counters_new(rng_next(&server->rng)),
        .scripts = scripts_new_engine(&server->scripts, rng_next(&server->rng)),
        .roster = roster_worker_at(server->roster, index),
        .cluster_map = server->options->redis_cluster_port ? cluster_map_new() : NULL,
        .connection_limit = listener_connection_limit(server->options),
        .context = own,
        .snapshot = api_snapshot,
        .command_totals = api_command_totals,
        .view = api_view,
        .quorum = api_quorum,
        .members = api_members,
        .password_matches = api_password_matches,
        .is_password = api_is_password,
        .leave = api_leave,
    };
    if (own->api.counters) {
        server->workers[index] = worker_new(&(struct worker_config){
            .index = index,
            .node = server->node,
            .clock = &server->clock,
            .server = &own->api,
            .budget = &server->budget,
            .transport = server->transport,
            .tls = server->tls,
            .control = &server->control,
        });
    }
    return server->workers[index] || fail(error, "make as many workers as --threads");
}

static bool open_http_port(struct server *server, struct buf *error) {
    const struct options *options = server->options;
    struct address address;
    if (!address_resolve(&address, options->bind, options->http_port, error)) {
        return false;
    }
    int fd = socket_listen(&address, SOCK_STREAM, "--http-port", error);
    return fd >= 0 && (worker_serve_http(server->workers[0], fd) || fail(error, "serve HTTP"));
}

static bool open_ports(struct server *server, struct buf *error) {
    const struct options *options = server->options;
    struct peer_links *workers[OPTIONS_MAX_THREADS];
    for (unsigned i = 0; i < options->threads; i++) {
        if (!make_worker(server, i, error)) {
            return false;
        }
        workers[i] = worker_peer_links(server->workers[i]);
    }
    struct listener_config client_ports = {
        .options = options,
        .node_id = server->id,
        .base = worker_base(server->workers[0]),
        .adopt = adopt_client,
        .context = server,
    };
    server->listener = listener_new(&client_ports, error);
    if (!server->listener || (options->http_port != 0 && !open_http_port(server, error))) {
        return false;
    }
    struct control_config config = {
        .options = options,
        .id = server->id,
        .clock = &server->clock,
        .node = server->node,
        .transport = server->transport,
        .workers = workers,
    };
    server->control = control_new(&config, error);
    return server->control != NULL;
}

static bool start_threads(struct server *server, struct buf *error) {
    for (unsigned i = 0; i < server->options->threads; i++) {
        if (!worker_start(server->workers[i])) {
            return fail(error, "start as many threads as --threads");
        }
    }
    server->running = control_start(server->control, error);
    return server->running;
}

struct server *server_start(const struct options *options, const struct save_file *save,
                            void (*leave)(void *context), void *context, struct buf *error) {
    struct server *server = aligned_alloc(alignof(struct server), sizeof *server);
    if (!server) {
        fail(error, "start");
        return NULL;
    }
    *server = (struct server){.options = options, .leave = leave, .context = context};
    server->resident_fd = resident_open(0);
    server->scripts.cache = script_cache_new();
    server->roster = roster_new(options->threads, wake_worker, server);
    budget_init(&server->budget, options);
    node_clock_start(&server->clock);
    server->started_ms = node_clock_ms(&server->clock);
    bool is_made = make_identity(server, error) && make_transport(server, error) &&
                   make_node(server, error) && open_ports(server, error);
    if (is_made && save) {
        struct save_setting setting = server_save_setting(server);
        node_open_save(server->node, save, &setting);
    }
    if (!is_made || !start_threads(server, error)) {
        if (server_stop_workers(server)) {
            server_depart(server);
            server_stop(server, &(struct farewell){0});
            server_free(server);
        }
        return NULL;
    }
    return server;
}

bool server_stop_workers(struct server *server) {
    unsigned threads = server->options->threads;
    for (unsigned i = 0; i < threads; i++) {
        worker_stop(server->workers[i]);
    }
    for (bool waiting = true; waiting;) {
        (void)poll(NULL, 0, 1);
        waiting = false;
        for (unsigned i = 0; i < threads; i++) {
            struct worker *worker = server->workers[i];
            waiting |= !worker_has_stopped(worker) && !worker_is_stuck(worker);
        }
    }
    bool stopped = true;
    for (unsigned i = 0; i < threads; i++) {
        if (!worker_has_stopped(server->workers[i])) {
            log_error("worker %u does not stop", i);
            stopped = false;
        }
    }
    return stopped;
}

void server_depart(struct server *server) {
    listener_close(server->listener);
    if (server->running) {
        control_depart(server->control);
    }
    control_free(server->control);
    server->control = NULL;
}

void server_stop(struct server *server, const struct farewell *farewell) {
    unsigned threads = server->options->threads;
    if (server->node) {
        node_free(server->node);
    }
    for (unsigned i = 0; i < threads; i++) {
        server->apis[i].api.farewell = farewell;
        worker_free(server->workers[i]);
        counters_free(server->apis[i].api.counters);
        script_engine_free(server->apis[i].api.scripts);
        cluster_map_free(server->apis[i].api.cluster_map);
    }
    listener_free(server->listener);
}

void server_free(struct server *server) {
    if (server->resident_fd >= 0) {
        (void)close(server->resident_fd);
    }
    peer_transport_free(server->transport);
    password_free(server->password);
    tls_free(server->tls);
    roster_free(server->roster);
    script_cache_free(server->scripts.cache);
    free(server);
}

struct node *server_node(struct server *server) {
    return server->node;
}

struct save_setting server_save_setting(const struct server *server) {
    int64_t skew_ms = node_clock_skew_ms(&server->clock, 0);
    return (struct save_setting){server->options->cluster, node_clock_ms(&server->clock) + skew_ms,
                                 skew_ms};
}

bool server_awaits_dns(struct server *server) {
    return control_stats(server->control).awaiting_dns;
}

bool server_is_aside(struct server *server) {
    return control_stats(server->control).aside != ASIDE_NONE;
}

void server_reload(struct server *server) {
    if (server->tls) {
        tls_reload(server->tls);
    }
    password_reload(server->password);
    peer_transport_reload(server->transport);
}

void server_leave(struct server *server) {
    control_leave(server->control);
}

bool server_has_clients_to_redirect(struct server *server) {
    struct snapshot snapshot;
    snapshot_begin(&snapshot, node_clock_ms(&server->clock), server->started_ms);
    add_workers_counters(server, &snapshot);
    struct view *view = node_view(server->node);
    bool has_clients = snapshot.counters[COUNTER_CLUSTER_PORT_CONNECTIONS] > 0 && view &&
                       cluster_map_has_others(view);
    view_release(view);
    return has_clients;
}

void server_wind_down(struct server *server) {
    listener_shut(server->listener);
    for (unsigned i = 0; i < server->options->threads; i++) {
        worker_wind_down(server->workers[i]);
    }
}

bool server_has_wound_down(struct server *server) {
    bool waiting = false;
    for (unsigned i = 0; i < server->options->threads; i++) {
        struct worker *worker = server->workers[i];
        waiting |= !worker_has_wound_down(worker) && !worker_is_stuck(worker);
    }
    return !waiting;
}
