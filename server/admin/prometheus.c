// Writes the table of metrics, and the few families that have labels.
#include "server/admin/prometheus.h"

#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>

static void write_family(struct buf *out, const char *name, const char *suffix, const char *type,
                         const char *help) {
    buf_printf(out, "# HELP ringcache_%s%s %s\n# TYPE ringcache_%s%s %s\n", name, suffix, help,
               name, suffix, type);
}

static void write_table(struct buf *out, const struct snapshot *snapshot) {
    for (size_t i = 0; i < metric_count; i++) {
        const struct metric *metric = &metrics[i];
        bool counter = metric->type == METRIC_COUNTER;
        const char *suffix = counter ? "_total" : "";
        write_family(out, metric->name, suffix, counter ? "counter" : "gauge", metric->help);
        buf_printf(out, "ringcache_%s%s %" PRIu64 "\n", metric->name, suffix,
                   metric_value(metric, snapshot));
    }
}

// JSON's quoting of escaped text uses only \\ and \", which is a label's quoting too.
static void write_identity(struct buf *out, const struct options *options) {
    const char *labels[][2] = {
        {"node", options->name}, {"cluster_name", options->cluster}, {"node_zone", options->zone}};
    write_family(out, "node_info", "", "gauge", "Always 1; the labels say which node this is.");
    buf_printf(out, "ringcache_node_info{version=\"%s\"", RINGCACHE_VERSION);
    for (size_t i = 0; i < COUNT_OF(labels); i++) {
        buf_printf(out, ",%s=", labels[i][0]);
        text_append_json(out, bytes_of_text(labels[i][1]));
    }
    buf_append_text(out, "} 1\n");
}

static void write_set_aside(struct buf *out, const struct member_status *members, size_t count) {
    write_family(out, "member_set_aside", "", "gauge",
                 "1 for each member that is set aside, this node included; the labels say which "
                 "and why.");
    for (size_t i = 0; i < count; i++) {
        if (members[i].state == MEMBER_SET_ASIDE) {
            buf_append_text(out, "ringcache_member_set_aside{member=");
            text_append_json(out, bytes_of_text(members[i].member.name));
            buf_printf(out, ",reason=\"%s\"} 1\n", aside_reason_name(members[i].member.aside));
        }
    }
}

static void write_members(struct buf *out, const struct server_api *server) {
    size_t count = 0;
    struct member_status *members = server->members(server->context, &count);
    write_family(out, "members", "", "gauge", "Members that this node knows of, by state.");
    for (enum member_state state = MEMBER_ALIVE; state <= MEMBER_SET_ASIDE; state++) {
        size_t matching = 0;
        for (size_t i = 0; i < count; i++) {
            matching += members[i].state == state;
        }
        buf_printf(out, "ringcache_members{state=\"%s\"} %zu\n", member_state_name(state),
                   matching);
    }
    write_set_aside(out, members, count);
    free(members);
}

static void write_latency(struct buf *out, const struct snapshot *snapshot) {
    static const char name[] = "request_duration_seconds";
    static const char *const paths[LATENCY_KINDS] = {"local", "remote"};
    write_family(out, name, "", "histogram",
                 "Time from reading a request to answering it, by whether it waited for a peer.");
    for (unsigned kind = 0; kind < LATENCY_KINDS; kind++) {
        uint64_t total = 0;
        for (unsigned i = 0; i < LATENCY_BUCKETS; i++) {
            total += snapshot->latency_buckets[kind][i];
            buf_printf(out, "ringcache_%s_bucket{path=\"%s\",le=\"", name, paths[kind]);
            if (i + 1 < LATENCY_BUCKETS) {
                buf_printf(out, "%.9g", (double)(LATENCY_FIRST_US << i) / 1e6);
            } else {
                buf_append_text(out, "+Inf");
            }
            buf_printf(out, "\"} %" PRIu64 "\n", total);
        }
        buf_printf(out, "ringcache_%s_sum{path=\"%s\"} %.6f\n", name, paths[kind],
                   (double)snapshot->latency_sum_us[kind] / 1e6);
        buf_printf(out, "ringcache_%s_count{path=\"%s\"} %" PRIu64 "\n", name, paths[kind], total);
    }
}

void prometheus_write(struct buf *out, const struct server_api *server,
                      const struct snapshot *snapshot, bool ready) {
    write_identity(out, server->options);
    write_family(out, "ready", "", "gauge", "1 when /readyz answers 200.");
    buf_printf(out, "ringcache_ready %d\n", ready);
    write_family(out, "connections_limit", "", "gauge",
                 "--max-connections, or less if the limit on open files allows fewer clients.");
    buf_printf(out, "ringcache_connections_limit %u\n", server->connection_limit);
    write_family(out, "cpu_seconds", "_total", "counter", "CPU time that the process has used.");
    buf_printf(out, "ringcache_cpu_seconds_total %.6f\n",
               (double)(snapshot->cpu_user_us + snapshot->cpu_system_us) / 1e6);
    write_table(out, snapshot);
    write_members(out, server);
    write_latency(out, snapshot);
}
