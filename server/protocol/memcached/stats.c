// Lists one node's figures and options as memcached would. The store has no slab classes, so it
// appears as a single class.
#include "server/protocol/memcached/stats.h"

#include "common/util.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

struct stats_listing {
    const struct session *session;
    const struct options *options;
    const struct snapshot *now;
    mc_stat_writer *write;
    void *context;
};

// memcached's names for rows of metrics_table.h.
static const struct alias {
    enum mc_stats_group group;
    const char *name;
    const char *metric;
} ALIASES[] = {
    {MC_STATS_GENERAL, "curr_connections", "connections"},
    {MC_STATS_GENERAL, "total_connections", "connections_accepted"},
    {MC_STATS_GENERAL, "rejected_connections", "connections_refused"},
    {MC_STATS_GENERAL, "cmd_set", "writes"},
    {MC_STATS_GENERAL, "get_hits", "hits"},
    {MC_STATS_GENERAL, "get_misses", "misses"},
    {MC_STATS_GENERAL, "auth_errors", "auth_failures"},
    {MC_STATS_GENERAL, "bytes_read", "client_read_bytes"},
    {MC_STATS_GENERAL, "bytes_written", "client_written_bytes"},
    {MC_STATS_GENERAL, "limit_maxbytes", "memory_limit_bytes"},
    {MC_STATS_GENERAL, "hash_bytes", "memory_index_bytes"},
    {MC_STATS_GENERAL, "bytes", "memory_used_bytes"},
    {MC_STATS_GENERAL, "curr_items", "ring_owned_keys"},
    {MC_STATS_GENERAL, "total_items", "writes"},
    {MC_STATS_GENERAL, "reclaimed", "expiries"},
    {MC_STATS_ITEMS, "items:1:number", "ring_owned_keys"},
    {MC_STATS_ITEMS, "items:1:mem_requested", "memory_used_bytes"},
    {MC_STATS_ITEMS, "items:1:evicted", "evictions"},
    {MC_STATS_ITEMS, "items:1:reclaimed", "expiries"},
    {MC_STATS_SLABS, "1:used_chunks", "items"},
    {MC_STATS_SLABS, "1:get_hits", "hits"},
    {MC_STATS_SLABS, "1:cmd_set", "writes"},
    {MC_STATS_SLABS, "total_malloced", "memory_used_bytes"},
};

enum mc_stats_group mc_stats_group(struct bytes name) {
    static const char *const NAMES[] = {
        [MC_STATS_GENERAL] = "",    [MC_STATS_SETTINGS] = "settings", [MC_STATS_ITEMS] = "items",
        [MC_STATS_SLABS] = "slabs", [MC_STATS_SIZES] = "sizes",       [MC_STATS_CONNS] = "conns",
        [MC_STATS_RESET] = "reset",
    };
    for (size_t group = MC_STATS_GENERAL; group < COUNT_OF(NAMES); group++) {
        if (bytes_equal(name, bytes_of_text(NAMES[group]))) {
            return (enum mc_stats_group)group;
        }
    }
    return MC_STATS_UNKNOWN;
}

static void put_text(const struct stats_listing *listing, const char *name, const char *value) {
    listing->write(listing->context, name, value);
}

static void put_number(const struct stats_listing *listing, const char *name, uint64_t value) {
    char text[24];
    (void)snprintf(text, sizeof text, "%" PRIu64, value);
    put_text(listing, name, text);
}

static void put_seconds(const struct stats_listing *listing, const char *name, uint64_t time_us) {
    char text[32];
    (void)snprintf(text, sizeof text, "%" PRIu64 ".%06" PRIu64, time_us / 1000000,
                   time_us % 1000000);
    put_text(listing, name, text);
}

static uint64_t value_of(const struct stats_listing *listing, const struct metric *metric) {
    const struct mc_session *state = listing->session->state;
    bool from_reset = state->stats_origin && metric->type == METRIC_COUNTER;
    return metric_value(metric, listing->now) -
           (from_reset ? metric_value(metric, state->stats_origin) : 0);
}

static uint64_t value_named(const struct stats_listing *listing, const char *name) {
    for (size_t i = 0; i < metric_count; i++) {
        if (strcmp(metrics[i].name, name) == 0) {
            return value_of(listing, &metrics[i]);
        }
    }
    abort();
}

static void put_general(const struct stats_listing *listing) {
    const struct session *session = listing->session;
    put_number(listing, "pid", (uint64_t)getpid());
    put_number(listing, "uptime", listing->now->uptime_s);
    put_number(listing, "time", (uint64_t)(session->now_ms + session->unix_skew_ms) / 1000);
    put_text(listing, "version", MC_VERSION);
    put_text(listing, "ringcache_version", RINGCACHE_VERSION);
    put_number(listing, "pointer_size", sizeof(void *) * CHAR_BIT);
    put_seconds(listing, "rusage_user", listing->now->cpu_user_us);
    put_seconds(listing, "rusage_system", listing->now->cpu_system_us);
    put_number(listing, "max_connections", session->server->connection_limit);
    put_number(listing, "threads", listing->options->threads);
    put_number(listing, "cmd_get", value_named(listing, "hits") + value_named(listing, "misses"));
    for (size_t i = 0; i < metric_count; i++) {
        put_number(listing, metrics[i].name, value_of(listing, &metrics[i]));
    }
}

static void put_settings(const struct stats_listing *listing) {
    const struct options *options = listing->options;
    const char *guarded = options->secrets.password ? "yes" : "no";
    put_number(listing, "maxbytes", options->memory_bytes);
    put_number(listing, "maxconns", listing->session->server->connection_limit);
    put_number(listing, "tcpport", options->memcached_port);
    put_number(listing, "udpport", 0);
    put_text(listing, "inter", options->bind);
    put_text(listing, "evictions", options->eviction == STORE_EVICT_NONE ? "off" : "on");
    put_number(listing, "num_threads", options->threads);
    put_text(listing, "cas_enabled", "yes");
    put_text(listing, "binding_protocol", "auto-negotiate");
    put_text(listing, "auth_enabled_sasl", guarded);
    put_text(listing, "auth_enabled_ascii", guarded);
    put_number(listing, "item_size_max", options->usual_value_bytes);
    put_text(listing, "flush_enabled", "yes");
    put_text(listing, "dump_enabled", "no");
    put_number(listing, "idle_timeout", (uint64_t)(options->idle_timeout_ms + 999) / 1000);
    put_text(listing, "ssl_enabled", options->tls_cert ? "yes" : "no");
}

static void put_connection(const struct stats_listing *listing) {
    char name[32];
    char address[128];
    (void)snprintf(name, sizeof name, "%" PRIu64 ":addr", listing->session->id);
    (void)snprintf(address, sizeof address, "tcp:%s", listing->session->address);
    put_text(listing, name, address);
}

// The node's own counters go on, since Prometheus and other clients read them too.
static void reset(struct mc_session *state, const struct snapshot *now) {
    if (!state->stats_origin) {
        state->stats_origin = must_calloc(1, sizeof *state->stats_origin);
    }
    *state->stats_origin = *now;
}

void mc_stats_write(struct session *session, enum mc_stats_group group, mc_stat_writer *write,
                    void *context) {
    struct snapshot now;
    session->server->snapshot(session->server->context, &now);
    struct stats_listing listing = {session, session->server->options, &now, write, context};
    switch (group) {
    case MC_STATS_GENERAL:
        put_general(&listing);
        break;
    case MC_STATS_SETTINGS:
        put_settings(&listing);
        break;
    case MC_STATS_SLABS:
        put_number(&listing, "active_slabs", 1);
        break;
    case MC_STATS_SIZES:
        put_text(&listing, "sizes_status", "disabled");
        break;
    case MC_STATS_CONNS:
        put_connection(&listing);
        break;
    case MC_STATS_RESET:
        reset(session->state, &now);
        break;
    default:
        break;
    }
    for (size_t i = 0; i < COUNT_OF(ALIASES); i++) {
        if (ALIASES[i].group == group) {
            put_number(&listing, ALIASES[i].name, value_named(&listing, ALIASES[i].metric));
        }
    }
}
