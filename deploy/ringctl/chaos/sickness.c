// Half-failures: one node still answers probes, at least at times, but does not do its work.
#include "common/monotonic.h"
#include "deploy/ringctl/chaos/faults.h"
#include "deploy/ringctl/chaos/measure.h"
#include "deploy/ringctl/chaos/network.h"

#include <poll.h>
#include <signal.h>
#include <stdatomic.h>

enum {
    WATCH_MS = 50,
    PULSE_STEP_MS = 5,
    ASIDE_PATIENCE_MS = 45000,
};

// Stops and resumes a process in rhythm, on a thread of its own, since the main thread's questions
// to the nodes may wait for that process.
struct pulse {
    const struct sickness *sickness;
    pid_t pid;
    atomic_bool ending;
    bool started;
    pthread_t thread;
};

static void signal_and_wait(struct pulse *pulse, int signal, int64_t delay_ms) {
    kill(pulse->pid, signal);
    int64_t until_ms = monotonic_ms() + delay_ms;
    while (!atomic_load(&pulse->ending) && monotonic_ms() < until_ms) {
        poll(NULL, 0, PULSE_STEP_MS);
    }
}

static void *run_pulse(void *argument) {
    struct pulse *pulse = argument;
    while (!atomic_load(&pulse->ending)) {
        signal_and_wait(pulse, SIGSTOP, pulse->sickness->stopped_ms);
        signal_and_wait(pulse, SIGCONT, pulse->sickness->running_ms);
    }
    return NULL;
}

// One node's sickness, and what the others have made of it so far.
struct episode {
    struct run *run;
    const struct sickness *sickness;
    unsigned node;
    node_set healthy;
    struct pulse pulse;
    bool aside;        // in the eyes of every healthy node
    node_set reported; // nodes about which a broken promise has been recorded
};

static void begin_sickness(struct episode *episode) {
    struct run *run = episode->run;
    const struct local_node *sick = &run->cluster.nodes[episode->node];
    const char *packets = episode->sickness->packets;
    if (packets) {
        struct buf rules = {0};
        FOR_EACH_NODE(node, episode->healthy) {
            network_add_cut(&rules, sick->host, run->cluster.nodes[node].host, packets);
            network_add_cut(&rules, run->cluster.nodes[node].host, sick->host, packets);
        }
        run_apply_rules(run, &rules);
        return;
    }
    struct pulse *pulse = &episode->pulse;
    pulse->sickness = episode->sickness;
    pulse->pid = sick->pid;
    pulse->started = sick->pid > 0 && pthread_create(&pulse->thread, NULL, run_pulse, pulse) == 0;
    if (!pulse->started) {
        run_fail(run, "cannot start a thread to stop and resume a node");
    }
}

static void end_sickness(struct episode *episode) {
    if (episode->sickness->packets) {
        run_apply_rules(episode->run, &(struct buf){0});
    } else if (episode->pulse.started) {
        atomic_store(&episode->pulse.ending, true);
        pthread_join(episode->pulse.thread, NULL);
    }
}

// Asks the healthy nodes, and returns whether they all have the sick one set aside.
static bool ask_the_healthy(struct episode *episode) {
    bool aside = true;
    FOR_EACH_NODE(node, episode->healthy) {
        struct member_states states;
        if (!cluster_states(&episode->run->cluster, node, &states)) {
            aside = false;
            continue;
        }
        aside &= (states.aside & NODE_BIT(episode->node)) != 0;
        FOR_EACH_NODE(wronged, episode->healthy & ~states.active & ~episode->reported) {
            run_break(episode->run, "n%u has the healthy n%u %s", node + 1, wronged + 1,
                      states.aside & NODE_BIT(wronged) ? "set aside" : "removed");
            episode->reported |= NODE_BIT(wronged);
        }
    }
    return aside;
}

// A node knows before the others that it is set aside, and also that it is back. So its readiness
// is wrong only if it still says that it is set aside afterwards.
static void check_not_ready(struct episode *episode) {
    struct cluster *cluster = &episode->run->cluster;
    unsigned node = episode->node;
    if (!(episode->reported & NODE_BIT(node)) && cluster_is_ready(cluster, node) &&
        cluster_is_aside(cluster, node)) {
        run_break(episode->run, "n%u is ready while it is set aside", node + 1);
        episode->reported |= NODE_BIT(node);
    }
}

static void await_aside(struct episode *episode, int64_t since_ms) {
    struct run *run = episode->run;
    while (run_going(run) && !ask_the_healthy(episode)) {
        if (monotonic_ms() - since_ms > ASIDE_PATIENCE_MS) {
            run_break(run, "n%u was not set aside in %d s", episode->node + 1,
                      ASIDE_PATIENCE_MS / 1000);
            return;
        }
        run_sleep(run, WATCH_MS);
    }
    episode->aside = true;
    measure_time(run, "aside", episode->sickness->name, since_ms, episode->sickness->target_ms);
}

static void watch_while_aside(struct episode *episode) {
    struct run *run = episode->run;
    int64_t until_ms = monotonic_ms() + run->settings->hold_ms;
    while (run_going(run) && monotonic_ms() < until_ms) {
        if (episode->aside) {
            check_not_ready(episode);
        }
        bool aside = ask_the_healthy(episode);
        if (aside != episode->aside) {
            timeline_add(&run->timeline, "note", "n%u is %s", episode->node + 1,
                         aside ? "set aside again" : "no longer set aside, though still sick");
        }
        episode->aside = aside;
        run_sleep(run, WATCH_MS);
    }
}

static void check_slots_are_back(struct run *run, const struct baseline *before, unsigned node) {
    struct node_figures figures = {0};
    if (!run_going(run) || !cluster_figures(&run->cluster, node, &figures)) {
        return;
    }
    uint64_t had = before->figures[node].owned_slots;
    if (had ? figures.owned_slots != had : !figures.owned_slots) {
        run_break(run, "n%u is well, but has not got its slots", node + 1);
    }
}

void fault_sicken(struct run *run, unsigned node, const struct sickness *sickness) {
    struct baseline before;
    if (!measure_baseline(run, &before)) {
        return;
    }
    struct episode episode = {run, sickness, node, .healthy = before.running & ~NODE_BIT(node)};
    bool member = before.running & NODE_BIT(node);
    timeline_add(&run->timeline, "sick", "n%u%s %s", node + 1, member ? "" : " joins, and",
                 sickness->symptom);
    if (member) {
        checked_load_fail(run->load, NODE_BIT(node));
    }
    begin_sickness(&episode);
    before.time_ms = monotonic_ms();
    if (!member) {
        run_start_nodes(run, NODE_BIT(node));
    } else if (sickness->target_ms == TARGET_SILENCE_MS) { // its keys are out of reach meanwhile
        measure_failover(run, &before, sickness->name, NODE_BIT(node), first_node(episode.healthy),
                         TARGET_SILENCE_MS);
    }
    await_aside(&episode, before.time_ms);
    watch_while_aside(&episode);
    clients_freeze_half(run->clients, true);
    end_sickness(&episode);
    if (run_going(run)) {
        timeline_add(&run->timeline, "cure", "n%u", node + 1);
    }
    run_recover(run);
    check_slots_are_back(run, &before, node);
}
