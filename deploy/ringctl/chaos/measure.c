// Measures failover and movement, and watches for the removal of healthy nodes.
#include "deploy/ringctl/chaos/measure.h"

#include "common/monotonic.h"
#include "common/util.h"
#include "deploy/ringctl/print.h"

#include <inttypes.h>

enum {
    PROBE_KEYS = 16,
    PROBE_PATIENCE_MS = 30000,
    WATCH_MS = 100,
};

static bool fetch_owners(struct run *run, struct slot_owners *owners) {
    if (!run_going(run)) {
        return false;
    }
    unsigned node = first_node(cluster_running(&run->cluster));
    if (!cluster_owners(&run->cluster, node, owners)) {
        run_break(run, "n%u did not describe its ring", node + 1);
        run->state = RUN_BROKEN;
    }
    return run_going(run);
}

bool measure_baseline(struct run *run, struct baseline *before) {
    *before = (struct baseline){.running = cluster_running(&run->cluster)};
    if (!fetch_owners(run, &before->owners)) {
        return false;
    }
    bool is_short = false;
    FOR_EACH_NODE(node, before->running) {
        cluster_figures(&run->cluster, node, &before->figures[node]);
        is_short |= before->figures[node].slots_short > 0;
    }
    checked_load_note_short(run->load, is_short && settings_fill_pinned(run->settings));
    before->time_ms = monotonic_ms();
    return true;
}

void measure_time(struct run *run, const char *what, const char *fault, int64_t since_ms,
                  int64_t target_ms) {
    int64_t took_ms = monotonic_ms() - since_ms;
    if (!run_going(run)) {
        return;
    }
    timeline_add(&run->timeline, what, "%.3f s, %s the target of %g s", (double)took_ms / 1000,
                 took_ms < target_ms ? "within" : "OVER", (double)target_ms / 1000);
    cJSON *timing = json_append_object(run->timings);
    cJSON_AddStringToObject(timing, "what", what);
    cJSON_AddStringToObject(timing, "fault", fault);
    cJSON_AddNumberToObject(timing, "seconds", (double)took_ms / 1000);
    cJSON_AddNumberToObject(timing, "target_seconds", (double)target_ms / 1000);
}

void measure_failover(struct run *run, const struct baseline *before, const char *fault,
                      node_set lost, unsigned survivor, int64_t target_ms) {
    struct operation probes[PROBE_KEYS];
    size_t count = 0;
    for (unsigned key = KEY_REWRITTEN; key < run->settings->keys && count < PROBE_KEYS;
         key += KEY_ROLES) {
        if (lost & NODE_BIT(before->owners.of[checked_load_slot_of(key)])) {
            probes[count++] =
                (struct operation){.kind = OPERATION_SET, .key = key, .node = survivor};
        }
    }
    while (count && run_going(run) &&
           checked_load_run(run->load, run->cluster.clients[survivor], probes, count)) {
        if (monotonic_ms() - before->time_ms > PROBE_PATIENCE_MS) {
            run_break(run, "no node took over from %s in %d s", NODE_NAMES(lost),
                      PROBE_PATIENCE_MS / 1000);
            return;
        }
        run_sleep(run, 1);
    }
    if (count) {
        measure_time(run, "failover", fault, before->time_ms, target_ms);
    }
}

void measure_moves(struct run *run, const struct baseline *before, const char *fault) {
    struct slot_owners owners;
    if (!fetch_owners(run, &owners)) {
        return;
    }
    node_set running = cluster_running(&run->cluster);
    node_set stayed = running & before->running;
    uint64_t moved = 0;
    uint64_t needless = 0;
    for (unsigned key = 0; key < run->settings->keys; key++) {
        unsigned slot = checked_load_slot_of(key);
        node_set ends = NODE_BIT(before->owners.of[slot]) | NODE_BIT(owners.of[slot]);
        moved += node_count(ends) == 2;
        needless += node_count(ends & stayed) == 2;
    }
    uint64_t transferred = 0;
    FOR_EACH_NODE(node, running) {
        struct node_figures figures;
        if (cluster_figures(&run->cluster, node, &figures)) {
            transferred += figures.keys_received - before->figures[node].keys_received;
        }
    }
    uint64_t ideal = run->settings->keys * node_count(running ^ before->running) /
                     node_count(running | before->running);
    timeline_add(&run->timeline, "moved",
                 "%" PRIu64 " keys changed owner, where k/N is %" PRIu64 "; %" PRIu64
                 " were transferred, copies included",
                 moved, ideal, transferred);
    cJSON *move = json_append_object(run->moves);
    cJSON_AddStringToObject(move, "fault", fault);
    json_add_count(move, "keys_moved", moved);
    json_add_count(move, "k_over_n", ideal);
    json_add_count(move, "keys_transferred", transferred);
    if (needless) {
        run_break(run, "%" PRIu64 " keys moved between nodes that stayed", needless);
    }
}

void measure_steadiness(struct run *run, const struct baseline *before, int64_t duration_ms) {
    int64_t until_ms = monotonic_ms() + duration_ms;
    node_set watched = before->running;
    while (monotonic_ms() < until_ms && run_going(run)) {
        run_sleep(run, WATCH_MS);
        FOR_EACH_NODE(node, watched) {
            // A removal that was undone between two looks still shows in the second figure.
            struct node_figures figures;
            if (cluster_figures(&run->cluster, node, &figures) &&
                (figures.members < node_count(before->running) ||
                 figures.slots_promoted > before->figures[node].slots_promoted)) {
                run_break(run, "n%u saw a healthy node removed or set aside", node + 1);
                watched &= ~NODE_BIT(node);
            }
        }
    }
}
