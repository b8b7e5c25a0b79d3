// INFO: the fields that Redis's clients and tools read, and then every row of the metrics table.
#include "common/util.h"
#include "server/protocol/resp/handlers.h"

#include <inttypes.h>
#include <unistd.h>

struct info_report {
    struct buf text;
    const struct options *options;
    struct snapshot snapshot;
};

static void add_number(struct info_report *report, const char *name, uint64_t number) {
    buf_printf(&report->text, "%s:%" PRIu64 "\r\n", name, number);
}

static void add_text(struct info_report *report, const char *name, const char *text) {
    buf_printf(&report->text, "%s:", name);
    text_escape(&report->text, bytes_of_text(text));
    buf_append_text(&report->text, "\r\n");
}

static void add_size(struct info_report *report, const char *name, uint64_t bytes) {
    add_number(report, name, bytes);
    buf_printf(&report->text, "%s_human:%.2fM\r\n", name, (double)bytes / (1024 * 1024));
}

static void add_server(struct info_report *report) {
    add_text(report, "redis_version", REDIS_VERSION);
    add_text(report, "ringcache_version", RINGCACHE_VERSION);
    add_text(report, "redis_mode", report->options->redis_cluster_api ? "cluster" : "standalone");
    add_number(report, "arch_bits", 8 * sizeof(void *));
    add_number(report, "process_id", (uint64_t)getpid());
    add_number(report, "tcp_port", report->options->port);
    add_number(report, "uptime_in_seconds", report->snapshot.uptime_s);
    add_number(report, "uptime_in_days", report->snapshot.uptime_s / (24 * 60 * 60));
    add_number(report, "threads", report->options->threads);
}

static void add_clients(struct info_report *report) {
    add_number(report, "connected_clients", report->snapshot.counters[COUNTER_CONNECTIONS]);
    add_number(report, "maxclients", report->options->max_connections);
    add_number(report, "blocked_clients", 0);
}

static void add_memory(struct info_report *report) {
    add_size(report, "used_memory", report->snapshot.node.store.used_bytes);
    add_size(report, "used_memory_rss", report->snapshot.resident_bytes);
    add_size(report, "maxmemory", report->options->memory_bytes);
    add_text(report, "maxmemory_policy", REDIS_EVICTION_POLICY);
}

static void add_persistence(struct info_report *report) {
    add_number(report, "loading", 0);
    add_number(report, "rdb_bgsave_in_progress", 0);
    add_number(report, "aof_enabled", 0);
    add_number(report, "aof_rewrite_in_progress", 0);
}

static void add_stats(struct info_report *report) {
    const uint64_t *counters = report->snapshot.counters;
    add_number(report, "total_connections_received", counters[COUNTER_CONNECTIONS_ACCEPTED]);
    add_number(report, "total_commands_processed", counters[COUNTER_REQUESTS]);
    add_number(report, "total_net_input_bytes", counters[COUNTER_BYTES_READ]);
    add_number(report, "total_net_output_bytes", counters[COUNTER_BYTES_WRITTEN]);
    add_number(report, "rejected_connections", counters[COUNTER_CONNECTIONS_REFUSED]);
    add_number(report, "expired_keys", report->snapshot.node.store.expiries);
    add_number(report, "evicted_keys", report->snapshot.node.store.evictions);
    add_number(report, "keyspace_hits", counters[COUNTER_HITS]);
    add_number(report, "keyspace_misses", counters[COUNTER_MISSES]);
}

static void add_replication(struct info_report *report) {
    add_text(report, "role", "master");
    add_number(report, "connected_slaves", 0);
}

static void add_cpu(struct info_report *report) {
    buf_printf(&report->text, "used_cpu_sys:%.6f\r\nused_cpu_user:%.6f\r\n",
               (double)report->snapshot.cpu_system_us / 1e6,
               (double)report->snapshot.cpu_user_us / 1e6);
}

static void add_cluster(struct info_report *report) {
    add_number(report, "cluster_enabled", report->options->redis_cluster_api);
}

static void add_ring(struct info_report *report) {
    add_text(report, "ring_node", report->options->name);
    add_number(report, "ring_copies", report->options->copies);
    buf_printf(&report->text, "ring_checksum:%016" PRIx64 "\r\n", report->snapshot.ring_checksum);
}

// The keys that this node owns, of every database, so that the nodes' lines add up to the
// cluster's. The store counts expiring items with the copies, so their number is in proportion.
static void add_keyspace(struct info_report *report) {
    const struct node_stats *node = &report->snapshot.node;
    if (node->owned_keys && node->store.items) {
        double expiring = MIN_OF((double)node->store.expiring_items / (double)node->store.items, 1);
        buf_printf(&report->text, "db0:keys=%" PRIu64 ",expires=%.0f,avg_ttl=0\r\n",
                   node->owned_keys, expiring * (double)node->owned_keys);
    }
}

static const struct section {
    const char *name, *title;
    void (*add)(struct info_report *report);
} SECTIONS[] = {
    {"server", "Server", add_server}, {"clients", "Clients", add_clients},
    {"memory", "Memory", add_memory}, {"persistence", "Persistence", add_persistence},
    {"stats", "Stats", add_stats},    {"replication", "Replication", add_replication},
    {"cpu", "CPU", add_cpu},          {"cluster", "Cluster", add_cluster},
    {"ring", "Ring", add_ring},       {"keyspace", "Keyspace", add_keyspace},
};

static bool is_wanted(const struct call *call, const struct section *section) {
    for (size_t i = 1; i < call->count; i++) {
        struct bytes word = call->args[i];
        if (resp_word_is(word, section->name) || resp_word_is(word, "all") ||
            resp_word_is(word, "default") || resp_word_is(word, "everything")) {
            return true;
        }
    }
    return call->count == 1;
}

void resp_info(struct call *call) {
    const struct host *host = call->session->host;
    struct info_report report = {.options = host->options};
    host->snapshot(host->context, &report.snapshot);
    for (const struct section *section = SECTIONS; section < SECTIONS + COUNT_OF(SECTIONS);
         section++) {
        if (!is_wanted(call, section)) {
            continue;
        }
        buf_printf(&report.text, "%s# %s\r\n", report.text.size ? "\r\n" : "", section->title);
        section->add(&report);
        for (size_t i = 0; i < metric_count; i++) {
            if (strcmp(metrics[i].section, section->name) == 0) {
                add_number(&report, metrics[i].name, metric_value(&metrics[i], &report.snapshot));
            }
        }
    }
    resp_put_report(call_out(call), call->resp3, &report.text);
}

void resp_time(struct call *call) {
    int64_t unix_ms = call->session->now_ms + call->session->unix_skew_ms;
    resp_put_array(call_out(call), 2);
    resp_put_decimal(call_out(call), unix_ms / 1000);
    resp_put_decimal(call_out(call), unix_ms % 1000 * 1000);
}
