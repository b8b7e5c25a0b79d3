// Faults of processes.
#include "deploy/ringctl/chaos/faults.h"

#include "common/monotonic.h"
#include "common/util.h"
#include "deploy/ringctl/chaos/measure.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    READER_LEAD_MS = 100, // how long before a pause starts or ends its node's reader is told
    SPINNERS_PER_CORE = 2,
};

// Under --quorum a killed node's lease is waited out, as a silent one's is.
static int64_t kill_target_ms(const struct run *run) {
    return run->settings->quorum ? TARGET_SILENCE_MS : TARGET_KILL_MS;
}

// Returns a node that stays.
static unsigned strike(struct run *run, struct baseline *before, unsigned node, int signal) {
    checked_load_fail(run->load, NODE_BIT(node));
    before->time_ms = monotonic_ms();
    local_node_signal(&run->cluster.nodes[node], signal);
    if (signal == SIGKILL) {
        local_node_reap(&run->cluster.nodes[node], true);
    }
    return first_node(before->running & ~NODE_BIT(node));
}

void fault_kill(struct run *run, unsigned node) {
    struct baseline before;
    if (measure_baseline(run, &before)) {
        timeline_add(&run->timeline, "kill", "n%u, with SIGKILL", node + 1);
        unsigned survivor = strike(run, &before, node, SIGKILL);
        measure_failover(run, &before, "kill", NODE_BIT(node), survivor, kill_target_ms(run));
        run_recover(run);
        measure_moves(run, &before, "kill");
    }
}

void fault_restart(struct run *run, unsigned node) {
    struct baseline before;
    if (measure_baseline(run, &before)) {
        timeline_add(&run->timeline, "restart", "n%u, killed and started again at once%s", node + 1,
                     node ? "" : ", with no --join");
        unsigned survivor = strike(run, &before, node, SIGKILL);
        run_start_nodes(run, NODE_BIT(node));
        measure_failover(run, &before, "restart", NODE_BIT(node), survivor, kill_target_ms(run));
        run_recover(run);
    }
}

void fault_pause(struct run *run, unsigned node) {
    clients_hold_readers(run->clients, NODE_BIT(node));
    run_sleep(run, READER_LEAD_MS);
    struct baseline before;
    if (!measure_baseline(run, &before)) {
        return;
    }
    int64_t hold_ms = run->settings->hold_ms;
    timeline_add(&run->timeline, "pause", "n%u, for %g s", node + 1, (double)hold_ms / 1000);
    unsigned survivor = strike(run, &before, node, SIGSTOP);
    if (hold_ms >= TARGET_SILENCE_MS) { // a shorter pause may rightly be waited out
        measure_failover(run, &before, "pause", NODE_BIT(node), survivor, TARGET_SILENCE_MS);
    }
    run_sleep_until(run, before.time_ms + hold_ms - READER_LEAD_MS);
    clients_freeze_half(run->clients, true);
    clients_hold_readers(run->clients, 0);
    run_sleep(run, READER_LEAD_MS);
    local_node_signal(&run->cluster.nodes[node], SIGCONT);
    timeline_add(&run->timeline, "resume", "n%u", node + 1);
    run_recover(run);
}

void fault_join(struct run *run, node_set nodes) {
    struct baseline before;
    if (measure_baseline(run, &before)) {
        timeline_add(&run->timeline, "join", "%s", NODE_NAMES(nodes));
        run_start_nodes(run, nodes);
        run_recover(run);
        measure_moves(run, &before, "join");
    }
}

void fault_leave(struct run *run, node_set nodes) {
    struct baseline before;
    if (!measure_baseline(run, &before)) {
        return;
    }
    timeline_add(&run->timeline, "leave", "%s, with SIGTERM", NODE_NAMES(nodes));
    checked_load_expect_down(run->load, nodes);
    run->leaving = nodes;
    FOR_EACH_NODE(node, nodes) {
        local_node_signal(&run->cluster.nodes[node], SIGTERM);
    }
    run_await_exits(run);
    run_recover(run);
    measure_moves(run, &before, "leave");
}

static void *spin(void *stop) {
    while (!atomic_load_explicit((atomic_bool *)stop, memory_order_relaxed)) {
    }
    return NULL;
}

void fault_saturate(struct run *run, int64_t duration_ms) {
    struct baseline before;
    if (!measure_baseline(run, &before)) {
        return;
    }
    size_t wanted = SPINNERS_PER_CORE * (size_t)MAX_OF(sysconf(_SC_NPROCESSORS_ONLN), 1);
    pthread_t *spinners = must_calloc(wanted, sizeof *spinners);
    atomic_bool stop = false;
    size_t count = 0;
    while (count < wanted && pthread_create(&spinners[count], NULL, spin, &stop) == 0) {
        count++;
    }
    timeline_add(&run->timeline, "saturate", "%zu busy threads, for %g s", count,
                 (double)duration_ms / 1000);
    measure_steadiness(run, &before, duration_ms);
    atomic_store(&stop, true);
    while (count) {
        pthread_join(spinners[--count], NULL);
    }
    free(spinners);
    run_recover(run);
}
