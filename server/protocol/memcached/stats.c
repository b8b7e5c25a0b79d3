// Reports one node's figures and options as memcached would. The store has no slab classes, so it
// appears as a single class.
#include "server/protocol/memcached/stats.h"

#include "common/util.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

struct stats_report {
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

static void put_text(const struct stats_report *report, const char *name, const char *value) {
    report->write(report->context, name, value);
}

static void put_number(const struct stats_report *report, const char *name, uint64_t value) {
    char text[24];
    (void)snprintf(text, sizeof text, "%" PRIu64, value);
    put_text(report, name, text);
}

static void put_seconds(const struct stats_report *report, const char *name, uint64_t time_us) {
    char text[32];
    (void)snprintf(text, sizeof text, "%" PRIu64 ".%06" PRIu64, time_us / 1000000,
                   time_us % 1000000);
    put_text(report, name, text);
}

static uint64_t value_of(const struct stats_report *report, const struct metric *metric) {
    const struct mc_session *state = report->session->state;
    bool from_reset = state->stats_origin && metric->type == METRIC_COUNTER;
    return metric_value(metric, report->now) -
           (from_reset ? metric_value(metric, state->stats_origin) : 0);
}

static uint64_t value_named(const struct stats_report *report, const char *name) {
    for (size_t i = 0; i < metric_count; i++) {
        if (strcmp(metrics[i].name, name) == 0) {
            return value_of(report, &metrics[i]);
        }
    }
    abort();
}

static void put_general(const struct stats_report *report) {
    const struct session *session = report->session;
    put_number(report, "pid", (uint64_t)getpid());
    put_number(report, "uptime", report->now->uptime_s);
    put_number(report, "time", (uint64_t)(session->now_ms + session->unix_skew_ms) / 1000);
    put_text(report, "version", MC_VERSION);
    put_text(report, "ringcache_version", RINGCACHE_VERSION);
    put_number(report, "pointer_size", sizeof(void *) * CHAR_BIT);
    put_seconds(report, "rusage_user", report->now->cpu_user_us);
    put_seconds(report, "rusage_system", report->now->cpu_system_us);
    put_number(report, "max_connections", report->options->max_connections);
    put_number(report, "threads", report->options->threads);
    put_number(report, "cmd_get", value_named(report, "hits") + value_named(report, "misses"));
    for (size_t i = 0; i < metric_count; i++) {
        put_number(report, metrics[i].name, value_of(report, &metrics[i]));
    }
}

static void put_settings(const struct stats_report *report) {
    const struct options *options = report->options;
    const char *guarded = options->secrets.password ? "yes" : "no";
    put_number(report, "maxbytes", options->memory_bytes);
    put_number(report, "maxconns", options->max_connections);
    put_number(report, "tcpport", options->memcached_port);
    put_number(report, "udpport", 0);
    put_text(report, "inter", options->bind);
    put_text(report, "evictions", "on");
    put_number(report, "num_threads", options->threads);
    put_text(report, "cas_enabled", "yes");
    put_text(report, "binding_protocol", "auto-negotiate");
    put_text(report, "auth_enabled_sasl", guarded);
    put_text(report, "auth_enabled_ascii", guarded);
    put_number(report, "item_size_max", options->max_value_bytes);
    put_text(report, "flush_enabled", "yes");
    put_text(report, "dump_enabled", "no");
    put_number(report, "idle_timeout", (uint64_t)(options->idle_timeout_ms + 999) / 1000);
    put_text(report, "ssl_enabled", options->tls_cert ? "yes" : "no");
}

static void put_connection(const struct stats_report *report) {
    char name[32];
    char address[128];
    (void)snprintf(name, sizeof name, "%" PRIu64 ":addr", report->session->id);
    (void)snprintf(address, sizeof address, "tcp:%s", report->session->address);
    put_text(report, name, address);
}

// The node's own counters go on, since Prometheus and other clients read them too.
static void reset(struct mc_session *state, const struct snapshot *now) {
    if (!state->stats_origin) {
        state->stats_origin = must_calloc(1, sizeof *state->stats_origin);
    }
    *state->stats_origin = *now;
}

void mc_stats_report(struct session *session, enum mc_stats_group group, mc_stat_writer *write,
                     void *context) {
    struct snapshot now;
    session->host->snapshot(session->host->context, &now);
    struct stats_report report = {session, session->host->options, &now, write, context};
    switch (group) {
    case MC_STATS_GENERAL:
        put_general(&report);
        break;
    case MC_STATS_SETTINGS:
        put_settings(&report);
        break;
    case MC_STATS_SLABS:
        put_number(&report, "active_slabs", 1);
        break;
    case MC_STATS_SIZES:
        put_text(&report, "sizes_status", "disabled");
        break;
    case MC_STATS_CONNS:
        put_connection(&report);
        break;
    case MC_STATS_RESET:
        reset(session->state, &now);
        break;
    default:
        break;
    }
    for (size_t i = 0; i < COUNT_OF(ALIASES); i++) {
        if (ALIASES[i].group == group) {
            put_number(&report, ALIASES[i].name, value_named(&report, ALIASES[i].metric));
        }
    }
}
