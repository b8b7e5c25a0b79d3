// INFO: the fields that Redis's clients and tools read, and then every row of the metrics table.
// Also TIME and LATENCY, which the same tools send.
#include "common/util.h"
#include "server/protocol/resp/command_stats.h"
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/redirect.h"
#include "server/script/engine.h"

#include <inttypes.h>
#include <sys/utsname.h>
#include <unistd.h>

struct info_text {
    struct buf text;
    const struct session *session;
    const struct options *options;
    struct snapshot snapshot;
    struct script_cache *scripts;
};

static void add_number(struct info_text *info, const char *name, uint64_t number) {
    buf_printf(&info->text, "%s:%" PRIu64 "\r\n", name, number);
}

static void add_text(struct info_text *info, const char *name, const char *text) {
    buf_printf(&info->text, "%s:", name);
    text_escape(&info->text, bytes_of_text(text));
    buf_append_text(&info->text, "\r\n");
}

static void add_size(struct info_text *info, const char *name, uint64_t bytes) {
    add_number(info, name, bytes);
    buf_printf(&info->text, "%s_human:%.2fM\r\n", name, (double)bytes / (1024 * 1024));
}

static void add_ratio(struct info_text *info, const char *name, uint64_t amount, uint64_t unit) {
    buf_printf(&info->text, "%s:%.2f\r\n", name, (double)amount / (double)unit);
}

static void add_server(struct info_text *info) {
    add_text(info, "redis_version", REDIS_VERSION);
    add_text(info, "ringcache_version", RINGCACHE_VERSION);
    add_text(info, "redis_mode", redirect_shows_cluster(info->session) ? "cluster" : "standalone");
    struct utsname system;
    if (uname(&system) == 0) {
        buf_printf(&info->text, "os:%s %s %s\r\n", system.sysname, system.release, system.machine);
    }
    add_number(info, "arch_bits", 8 * sizeof(void *));
    add_number(info, "process_id", (uint64_t)getpid());
    buf_printf(&info->text, "run_id:%040" PRIx64 "\r\n", info->snapshot.run_id);
    add_number(info, "tcp_port", info->options->port);
    add_number(info, "server_time_usec",
               (uint64_t)(info->session->now_ms + info->session->unix_skew_ms) * 1000);
    add_number(info, "uptime_in_seconds", info->snapshot.uptime_s);
    add_number(info, "uptime_in_days", info->snapshot.uptime_s / (24 * 60 * 60));
    add_number(info, "threads", info->options->threads);
}

static void add_clients(struct info_text *info) {
    add_number(info, "connected_clients", info->snapshot.counters[COUNTER_CONNECTIONS]);
    add_number(info, "maxclients", info->session->server->connection_limit);
    add_number(info, "blocked_clients", 0);
}

static void add_memory(struct info_text *info) {
    add_size(info, "used_memory", info->snapshot.node.store.used_bytes);
    add_size(info, "used_memory_rss", info->snapshot.resident_bytes);
    add_size(info, "total_system_memory",
             (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE));
    add_size(info, "maxmemory", info->options->memory_bytes);
    add_text(info, "maxmemory_policy", redis_eviction_policy(info->options->eviction));
    struct script_cache_usage scripts = script_cache_usage(info->scripts);
    add_number(info, "number_of_cached_scripts", scripts.scripts);
    add_size(info, "used_memory_scripts", scripts.bytes);
    add_number(info, "mem_clients_normal", info->snapshot.counters[COUNTER_BUFFER_BYTES]);
    if (info->snapshot.node.store.used_bytes) {
        add_ratio(info, "mem_fragmentation_ratio", info->snapshot.resident_bytes,
                  info->snapshot.node.store.used_bytes);
    }
}

static void add_persistence(struct info_text *info) {
    add_number(info, "loading", 0);
    add_number(info, "rdb_bgsave_in_progress", 0);
    add_number(info, "aof_enabled", 0);
    add_number(info, "aof_rewrite_in_progress", 0);
}

static void add_stats(struct info_text *info) {
    const uint64_t *counters = info->snapshot.counters;
    add_number(info, "total_connections_received", counters[COUNTER_CONNECTIONS_ACCEPTED]);
    add_number(info, "total_commands_processed", counters[COUNTER_REQUESTS]);
    add_number(info, "total_net_input_bytes", counters[COUNTER_BYTES_READ]);
    add_number(info, "total_net_output_bytes", counters[COUNTER_BYTES_WRITTEN]);
    const uint64_t *per_second = info->snapshot.per_second;
    add_number(info, "instantaneous_ops_per_sec", per_second[RATE_REQUESTS]);
    add_ratio(info, "instantaneous_input_kbps", per_second[RATE_BYTES_READ], 1024);
    add_ratio(info, "instantaneous_output_kbps", per_second[RATE_BYTES_WRITTEN], 1024);
    add_number(info, "rejected_connections", counters[COUNTER_CONNECTIONS_REFUSED]);
    add_number(info, "expired_keys", info->snapshot.node.store.expiries);
    add_number(info, "evicted_keys", info->snapshot.node.store.evictions);
    add_number(info, "keyspace_hits", counters[COUNTER_HITS]);
    add_number(info, "keyspace_misses", counters[COUNTER_MISSES]);
    add_number(info, "total_error_replies", resp_error_replies(info->session->server));
}

static void add_replication(struct info_text *info) {
    add_text(info, "role", "master");
    add_number(info, "connected_slaves", 0);
}

static void add_cpu(struct info_text *info) {
    buf_printf(&info->text, "used_cpu_sys:%.6f\r\nused_cpu_user:%.6f\r\n",
               (double)info->snapshot.cpu_system_us / 1e6,
               (double)info->snapshot.cpu_user_us / 1e6);
}

static void add_commands(struct info_text *info) {
    resp_put_command_stats(info->session->server, &info->text);
}

static void add_cluster(struct info_text *info) {
    add_number(info, "cluster_enabled", redirect_shows_cluster(info->session));
}

static void add_ring(struct info_text *info) {
    add_text(info, "ring_node", info->options->name);
    buf_printf(&info->text, "ring_checksum:%016" PRIx64 "\r\n", info->snapshot.ring_checksum);
}

// The keys that this node owns, of every database, so that the nodes' lines add up to the
// cluster's. Parsers require avg_ttl, and 0 is what Redis gives when it does not know.
static void add_keyspace(struct info_text *info) {
    const struct node_stats *node = &info->snapshot.node;
    if (node->owned_keys) {
        buf_printf(&info->text, "db0:keys=%" PRIu64 ",expires=%" PRIu64 ",avg_ttl=0\r\n",
                   node->owned_keys, node->owned_expiring_keys);
    }
}

static const struct section {
    const char *name, *title;
    void (*add)(struct info_text *info);
    bool is_default;
} SECTIONS[] = {
    {"server", "Server", add_server, true},
    {"clients", "Clients", add_clients, true},
    {"memory", "Memory", add_memory, true},
    {"persistence", "Persistence", add_persistence, true},
    {"stats", "Stats", add_stats, true},
    {"replication", "Replication", add_replication, true},
    {"cpu", "CPU", add_cpu, true},
    {"commandstats", "Commandstats", add_commands, false},
    {"cluster", "Cluster", add_cluster, true},
    {"ring", "Ring", add_ring, true},
    {"keyspace", "Keyspace", add_keyspace, true},
};

static bool is_wanted(const struct command *command, const struct section *section) {
    for (size_t i = 1; i < command->count; i++) {
        struct bytes word = command->args[i];
        if (resp_word_is(word, section->name) || resp_word_is(word, "all") ||
            resp_word_is(word, "everything") ||
            (section->is_default && resp_word_is(word, "default"))) {
            return true;
        }
    }
    return section->is_default && command->count == 1;
}

void resp_info(struct command *command) {
    const struct server_api *server = command->session->server;
    struct info_text info = {.session = command->session,
                             .options = server->options,
                             .scripts = script_engine_cache(server->scripts)};
    server->snapshot(server->context, &info.snapshot);
    for (const struct section *section = SECTIONS; section < SECTIONS + COUNT_OF(SECTIONS);
         section++) {
        if (!is_wanted(command, section)) {
            continue;
        }
        buf_printf(&info.text, "%s# %s\r\n", info.text.size ? "\r\n" : "", section->title);
        section->add(&info);
        for (size_t i = 0; i < metric_count; i++) {
            if (strcmp(metrics[i].section, section->name) == 0) {
                add_number(&info, metrics[i].name, metric_value(&metrics[i], &info.snapshot));
            }
        }
    }
    resp_put_verbatim(command_out(command), command->resp3, &info.text);
}

void resp_time(struct command *command) {
    int64_t unix_ms = command->session->now_ms + command->session->unix_skew_ms;
    resp_put_array(command_out(command), 2);
    resp_put_decimal(command_out(command), unix_ms / 1000);
    resp_put_decimal(command_out(command), unix_ms % 1000 * 1000);
}

// Monitoring tools log an error unless they get an answer.
void resp_latency(struct command *command) {
    command_constant(command, command->spec->variant && command->resp3 ? "%0\r\n" : "*0\r\n");
}
