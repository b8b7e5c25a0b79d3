// The main thread: it starts the server, waits for signals, and sees a graceful leave through.
#include "server/runtime/lifetime.h"

#include "common/address.h"
#include "common/monotonic.h"
#include "common/util.h"
#include "server/config/memory_limit.h"
#include "server/runtime/log_queue.h"
#include "server/runtime/notify.h"
#include "server/runtime/reloader.h"
#include "server/runtime/saving.h"
#include "server/runtime/server.h"
#include "server/runtime/watchdog.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    // Reading the node's figures visits every slot, so the pauses between readings grow.
    FIRST_POLL_MS = 20,
    LONGEST_POLL_MS = 250,
    LOADING_POLL_MS = 1,
    LAST_ROUND_MS = 3000,
    QUIET_WAIT_MS = 1000, // for DNS, before the log mentions it
    // Sent to the main thread when a client asks for a leave. Asking twice is not a second SIGTERM.
    SIGNAL_LEAVE = SIGUSR1,
};

enum lifetime_stage {
    STAGE_JOINING,
    STAGE_SERVING,
    STAGE_HANDING_OVER,
    STAGE_REDIRECTING, // the clients of --redis-cluster-port are yet to learn that the node leaves
    STAGE_WINDING_DOWN,
    STAGE_CLOSING, // with --state-dir: the cluster may be about to have its last round
    STAGE_OVER,
};

struct lifetime {
    const struct options *options;
    struct server *server;
    struct reloader *reloader;
    pthread_t thread;
    enum lifetime_stage stage;
    int64_t deadline_ms; // of the stage
    int64_t leaving_ms;  // when the leave began
    int64_t poll_ms;
    bool terminated; // SIGTERM has come
    sigset_t signals;

    struct state_dir *state_dir; // or NULL
    enum save_progress old_save;
    bool has_closed;    // the cluster has had its last round, so there is a save to write
    bool must_stop_now; // after SIGINT, or a second SIGTERM
    struct farewell farewell;
};

static void ask_to_leave(void *context) {
    (void)pthread_kill(((struct lifetime *)context)->thread, SIGNAL_LEAVE);
}

static void reload(void *server) {
    server_reload(server);
}

static void begin_leaving(struct lifetime *lifetime) {
    if (lifetime->stage < STAGE_HANDING_OVER) {
        log_info("leaving: %s", server_is_aside(lifetime->server)
                                    ? "it is set aside, and has nothing to hand over"
                                    : "handing the keys over");
        notify_stopping();
        server_leave(lifetime->server);
        lifetime->stage = STAGE_HANDING_OVER;
        lifetime->poll_ms = FIRST_POLL_MS;
        lifetime->leaving_ms = monotonic_ms();
        lifetime->deadline_ms = lifetime->leaving_ms + lifetime->options->drain_timeout_ms;
    }
}

static void on_signal(struct lifetime *lifetime, int number) {
    if (number == SIGHUP) {
        reloader_ask(lifetime->reloader);
        return;
    }
    watchdog_start();
    if (number == SIGINT || (number == SIGTERM && lifetime->terminated)) {
        log_info("stopping at once");
        lifetime->stage = STAGE_OVER;
        lifetime->must_stop_now = true;
    } else {
        lifetime->terminated |= number == SIGTERM;
        begin_leaving(lifetime);
    }
}

static void explain_wait(struct lifetime *lifetime) {
    log_warn("not serving until a name in --join resolves, or a member makes contact: %s",
             lifetime->options->join);
    notify_awaiting_dns();
    lifetime->deadline_ms = INT64_MAX;
}

// Winds down once the clients of --redis-cluster-port have gone, or have had their time.
static void await_redirects(struct lifetime *lifetime, int64_t now_ms) {
    const struct options *options = lifetime->options;
    int64_t linger_ms = MIN_OF(options->redis_cluster_linger_ms, options->drain_timeout_ms);
    if (server_has_clients_to_redirect(lifetime->server)) {
        if (now_ms < lifetime->leaving_ms + linger_ms) {
            lifetime->stage = STAGE_REDIRECTING;
            return;
        }
        log_info("closing the clients that are still on --redis-cluster-port");
    }
    server_wind_down(lifetime->server);
    lifetime->stage = STAGE_WINDING_DOWN;
    lifetime->poll_ms = FIRST_POLL_MS;
    lifetime->deadline_ms = now_ms + options->request_timeout_ms;
}

// The other members may take as long as --request-timeout to send their own clients away.
static void begin_closing(struct lifetime *lifetime, int64_t now_ms) {
    const struct options *options = lifetime->options;
    bool may_save = lifetime->state_dir && lifetime->old_save == SAVE_GONE &&
                    !server_awaits_dns(lifetime->server) && !server_is_aside(lifetime->server);
    lifetime->stage = may_save ? STAGE_CLOSING : STAGE_OVER;
    lifetime->poll_ms = FIRST_POLL_MS;
    lifetime->deadline_ms = MAX_OF(lifetime->leaving_ms + options->drain_timeout_ms,
                                   now_ms + options->request_timeout_ms + LAST_ROUND_MS);
}

static void await_last_round(struct lifetime *lifetime, int64_t now_ms) {
    struct node *node = server_node(lifetime->server);
    enum departure departure = node_close(node);
    // One with slots left has a newcomer to hand them to, or else has run out of time for that.
    int64_t end_ms = departure == DEPARTURE_CLOSING
                         ? lifetime->deadline_ms
                         : lifetime->leaving_ms + lifetime->options->drain_timeout_ms;
    lifetime->has_closed = departure == DEPARTURE_CLOSED;
    if (!lifetime->has_closed && departure != DEPARTURE_DRAINED && now_ms < end_ms) {
        return;
    }
    lifetime->stage = STAGE_OVER;
    const char *obstacle = departure == DEPARTURE_CLOSING
                               ? "the other members did not stop within --drain-timeout"
                               : node_save_obstacle(node);
    if (obstacle && !lifetime->has_closed) {
        saving_fail(&lifetime->farewell, obstacle);
    }
}

static void tend_old_save(struct lifetime *lifetime) {
    lifetime->old_save = node_tend_save(server_node(lifetime->server));
    if (lifetime->old_save == SAVE_GONE) {
        state_dir_release(lifetime->state_dir);
    } else if (lifetime->old_save == SAVE_STUCK) {
        lifetime->stage = STAGE_OVER;
        lifetime->farewell.is_error = true;
    }
}

static void check_progress(struct lifetime *lifetime) {
    struct node_stats stats = {0};
    bool awaits_dns = false;
    if (lifetime->stage == STAGE_JOINING || lifetime->stage == STAGE_HANDING_OVER) {
        awaits_dns = server_awaits_dns(lifetime->server);
        // Neither has anything to hand over, whatever a stuck worker last reported.
        stats.drained = awaits_dns || server_is_aside(lifetime->server);
        if (!stats.drained) {
            node_read_stats(server_node(lifetime->server), &stats);
        }
    }
    int64_t now_ms = monotonic_ms();
    bool late = now_ms >= lifetime->deadline_ms;
    if (lifetime->stage == STAGE_JOINING && stats.settled) {
        log_info("ready");
        notify_ready();
        lifetime->stage = STAGE_SERVING;
    } else if (lifetime->stage == STAGE_JOINING && awaits_dns && late) {
        explain_wait(lifetime);
    } else if (lifetime->stage == STAGE_HANDING_OVER && (stats.drained || late)) {
        if (!stats.drained) {
            log_warn("--drain-timeout has passed with %llu slots not handed over",
                     (unsigned long long)(stats.owned_slots + stats.copy_slots));
        }
        await_redirects(lifetime, now_ms);
    } else if (lifetime->stage == STAGE_REDIRECTING) {
        await_redirects(lifetime, now_ms);
    } else if (lifetime->stage == STAGE_WINDING_DOWN &&
               (server_has_wound_down(lifetime->server) || late)) {
        begin_closing(lifetime, now_ms);
    }
    if (lifetime->stage == STAGE_CLOSING) {
        await_last_round(lifetime, now_ms);
    }
}

static void block_signals(sigset_t *signals) {
    sigemptyset(signals);
    sigaddset(signals, SIGTERM);
    sigaddset(signals, SIGINT);
    sigaddset(signals, SIGHUP);
    sigaddset(signals, SIGNAL_LEAVE);
    pthread_sigmask(SIG_BLOCK, signals, NULL);
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
}

static void allow_all_descriptors(void) {
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        (void)setrlimit(RLIMIT_NOFILE, &files);
    }
}

static void announce(const struct options *options) {
    struct address address = {0};
    char text[ADDRESS_TEXT_BYTES];
    (void)address_parse(&address, options->bind, options->port);
    log_info("ringcached %s is %s on %s%s (peer port %u, memcached %u, HTTP %u, threads %u)",
             RINGCACHE_VERSION, options->name, address_format(&address, text),
             options->tls_cert ? " with TLS" : "", options->peer_port, options->memcached_port,
             options->http_port, options->threads);
    if (options->redis_cluster_port) {
        log_info("cluster-aware Redis clients are sent to %s, port %u",
                 options->advertised_name ? options->advertised_name : options->advertise,
                 options->redis_cluster_port);
    }
}

static void await_signal(struct lifetime *lifetime, const struct timespec *timeout) {
    int number = sigtimedwait(&lifetime->signals, NULL, timeout);
    if (number > 0) {
        on_signal(lifetime, number);
    }
}

static bool should_abandon_save(void *context) {
    struct lifetime *lifetime = context;
    await_signal(lifetime, &(struct timespec){0});
    return lifetime->must_stop_now;
}

static void stop(struct lifetime *lifetime) {
    if (!server_stop_workers(lifetime->server)) {
        log_queue_flush();
        _exit(EXIT_FAILURE);
    }
    watchdog_end(); // saving or freeing a large store takes as long as it takes
    server_depart(lifetime->server);
    if (lifetime->has_closed) {
        struct save_setting setting = server_save_setting(lifetime->server);
        saving_run(lifetime->state_dir, server_node(lifetime->server), &setting,
                   should_abandon_save, lifetime, &lifetime->farewell);
    }
    // Whoever hears the farewell may start the node again at once.
    state_dir_close(lifetime->state_dir);
    server_stop(lifetime->server, &lifetime->farewell);
    if (!reloader_free(lifetime->reloader)) {
        // It still uses the options and OpenSSL, which an ordinary exit would free under it.
        log_warn("stopped, with a reload still waiting for a file");
        log_queue_flush();
        _exit(lifetime->farewell.is_error ? EXIT_FAILURE : EXIT_SUCCESS);
    }
    server_free(lifetime->server);
    log_info("stopped");
}

static bool start(struct lifetime *lifetime, struct buf *error) {
    const struct options *options = lifetime->options;
    const struct save_file *save = NULL;
    if (options->state_dir) {
        lifetime->state_dir = state_dir_open(options->state_dir, error);
        if (!lifetime->state_dir) {
            return false;
        }
        save = state_dir_save(lifetime->state_dir);
    }
    lifetime->old_save = save ? SAVE_LOADING : SAVE_GONE;
    lifetime->server = server_start(options, save, ask_to_leave, lifetime, error);
    return lifetime->server != NULL;
}

// A node with a save is neither ready nor in a round, so only a leave needs a look at its figures.
static void take_turn(struct lifetime *lifetime) {
    bool has_save = lifetime->old_save != SAVE_GONE;
    int64_t poll_ms = lifetime->poll_ms;
    lifetime->poll_ms = has_save ? FIRST_POLL_MS : MIN_OF(poll_ms * 3 / 2, LONGEST_POLL_MS);
    poll_ms = lifetime->old_save == SAVE_LOADING ? LOADING_POLL_MS : poll_ms;
    const struct timespec poll = {.tv_nsec = poll_ms * 1000 * 1000};
    await_signal(lifetime, lifetime->stage == STAGE_SERVING ? NULL : &poll);
    if (has_save) {
        tend_old_save(lifetime);
    }
    if (!has_save || lifetime->stage != STAGE_JOINING || server_awaits_dns(lifetime->server)) {
        check_progress(lifetime);
    }
    watchdog_feed();
}

int lifetime_run(const struct options *options) {
    struct lifetime lifetime = {
        .options = options, .thread = pthread_self(), .poll_ms = LONGEST_POLL_MS};
    block_signals(&lifetime.signals);
    if (!log_queue_start()) {
        log_error("cannot start the log's thread: %s", strerror(errno));
        return EXIT_FAILURE;
    }
    allow_all_descriptors();
    struct buf error = {0};
    if (!start(&lifetime, &error)) {
        log_error("%.*s", (int)error.size, (char *)error.data);
        buf_free(&error);
        state_dir_close(lifetime.state_dir);
        return EXIT_FAILURE;
    }
    lifetime.reloader = reloader_new(reload, lifetime.server);
    lifetime.deadline_ms = monotonic_ms() + QUIET_WAIT_MS;
    announce(options);
    memory_limit_warn(options->memory_bytes);
    while (lifetime.stage != STAGE_OVER) {
        take_turn(&lifetime);
    }
    stop(&lifetime);
    return lifetime.farewell.is_error ? EXIT_FAILURE : EXIT_SUCCESS;
}
