// Chooses the faults of each scenario, and the nodes that they strike.
#include "deploy/ringctl/chaos/scenarios.h"

#include "common/monotonic.h"
#include "common/util.h"
#include "deploy/ringctl/chaos/faults.h"
#include "deploy/ringctl/chaos/measure.h"

enum {
    CALM_MS = 300, // of plain load before a fault
    RANDOM_CALM_MAX_MS = 1500,
    RANDOM_DEFAULT_MS = 60000,
    SATURATE_DEFAULT_MS = 10000,
};

static node_set running(const struct run *run) {
    return cluster_running(&run->cluster);
}

static node_set pick(struct run *run, node_set from, unsigned count) {
    node_set picked = 0;
    while (node_count(picked) < MIN_OF(count, node_count(from))) {
        picked |= from & NODE_BIT(rng_below(&run->rng, CHECKER_MAX_NODES));
    }
    return picked;
}

static unsigned pick_one(struct run *run, node_set from) {
    return first_node(pick(run, from, 1));
}

// The lowest-numbered nodes that are not running.
static node_set spare(const struct run *run, unsigned count) {
    node_set chosen = 0;
    FOR_EACH_NODE(node, ~running(run)) {
        chosen |= node_count(chosen) < count ? NODE_BIT(node) : 0;
    }
    return chosen;
}

static void play_kill(struct run *run) {
    fault_kill(run, pick_one(run, running(run)));
}

static void play_restart(struct run *run) {
    fault_restart(run, pick_one(run, running(run) & ~NODE_BIT(0)));
}

static void play_restart_first(struct run *run) {
    fault_restart(run, first_node(running(run)));
}

static void play_pause(struct run *run) {
    fault_pause(run, pick_one(run, running(run)));
}

static void play_join(struct run *run) {
    fault_join(run, spare(run, 1));
}

static void play_leave(struct run *run) {
    fault_leave(run, pick(run, running(run), 1));
}

static void play_rolling_restart(struct run *run) {
    node_set nodes = running(run);
    FOR_EACH_NODE(node, nodes) {
        fault_leave(run, NODE_BIT(node));
        fault_join(run, NODE_BIT(node));
    }
}

static void play_grow(struct run *run) {
    unsigned count = node_count(running(run));
    fault_join(run, spare(run, count));
    run_sleep(run, CALM_MS);
    fault_leave(run, pick(run, running(run), count));
}

static void play_kill_all_but_one(struct run *run) {
    while (run_going(run) && node_count(running(run)) > MAX_OF(run->settings->quorum, 1)) {
        play_kill(run);
        run_sleep(run, CALM_MS);
    }
}

static void play_partition(struct run *run) {
    unsigned minority = MAX_OF((node_count(running(run)) - 1) / 2, 1);
    fault_split(run, pick(run, running(run), minority), true, true);
}

static void play_one_way(struct run *run) {
    bool outward = rng_below(&run->rng, 2);
    fault_split(run, pick(run, running(run), 1), outward, !outward);
}

static void play_three_way(struct run *run) {
    unsigned third = node_count(running(run)) / 3;
    node_set second = pick(run, running(run), third);
    fault_split_in_three(run, second, pick(run, running(run) & ~second, third));
}

static void play_bridge(struct run *run) {
    unsigned one = pick_one(run, running(run));
    fault_cut_pair(run, one, pick_one(run, running(run) & ~NODE_BIT(one)));
}

static void sicken_a_member(struct run *run, const struct sickness *sickness) {
    fault_sicken(run, pick_one(run, running(run)), sickness);
}

static void play_slow(struct run *run) {
    sicken_a_member(run, &(struct sickness){"slow", "is stopped for 0.8 s in every 0.9 s",
                                            TARGET_ASIDE_MS, .stopped_ms = 800, .running_ms = 100});
}

static void play_flapping(struct run *run) {
    sicken_a_member(run,
                    &(struct sickness){"flapping", "is stopped for 2.5 s in every 3.5 s",
                                       TARGET_ASIDE_MS, .stopped_ms = 2500, .running_ms = 1000});
}

static struct sickness bad_mtu(const char *name) {
    return (struct sickness){name, "loses every packet over 1,400 bytes", TARGET_SILENCE_MS,
                             .packets = "meta length > 1400"};
}

static void play_large_packets(struct run *run) {
    struct sickness sickness = bad_mtu("large-packets");
    sicken_a_member(run, &sickness);
}

static void play_large_packets_join(struct run *run) {
    struct sickness sickness = bad_mtu("large-packets-join");
    fault_sicken(run, first_node(spare(run, 1)), &sickness);
}

static void play_tcp_blocked(struct run *run) {
    sicken_a_member(run, &(struct sickness){"tcp-blocked", "has no TCP to its peers, but has UDP",
                                            TARGET_SILENCE_MS, .packets = "meta l4proto tcp"});
}

static void play_packet_loss(struct run *run) {
    sicken_a_member(run,
                    &(struct sickness){"packet-loss", "loses one packet in five", TARGET_ASIDE_MS,
                                       .packets = "numgen random mod 5 == 0"});
}

static void play_saturate(struct run *run) {
    int64_t duration_ms = run->settings->duration_ms;
    fault_saturate(run, duration_ms ? duration_ms : SATURATE_DEFAULT_MS);
}

// Why a scenario cannot be played on the cluster as it is, or NULL.
static const char *obstacle(const struct run *run, const struct scenario *scenario) {
    unsigned count = node_count(running(run));
    if (count < scenario->min_nodes) {
        return "it needs more nodes";
    }
    if (scenario->traits & SCENARIO_TAKES_OUT && count <= run->settings->quorum) {
        return "the other nodes would not be a quorum";
    }
    if (scenario->traits & SCENARIO_CUTS && run->no_partitions.size) {
        return "there can be no partitions here";
    }
    return NULL;
}

static void play_random(struct run *run) {
    const struct settings *settings = run->settings;
    int64_t until_ms =
        monotonic_ms() + (settings->duration_ms ? settings->duration_ms : RANDOM_DEFAULT_MS);
    // A quorum must stay more than half the nodes.
    uint64_t most = settings->quorum ? 2 * settings->quorum - 1 : UINT64_MAX;
    most = MIN_OF(most, settings->nodes + RANDOM_EXTRA_NODES);
    while (monotonic_ms() < until_ms && run_going(run)) {
        const struct scenario *chosen = NULL;
        unsigned total = 0;
        for (const struct scenario *each = scenarios; each->name; each++) {
            bool too_many = each->traits & SCENARIO_ADDS && node_count(running(run)) >= most;
            if (each->weight && !too_many && !obstacle(run, each)) {
                total += each->weight;
                chosen = rng_below(&run->rng, total) < each->weight ? each : chosen;
            }
        }
        if (chosen) {
            chosen->play(run);
        }
        run_sleep(run, (int64_t)rng_below(&run->rng, RANDOM_CALM_MAX_MS));
    }
}

// clang-format off
const struct scenario scenarios[] = {
    {"kill", "kills a node", play_kill, 2, SCENARIO_TAKES_OUT, 4},
    {"restart", "kills a node and starts it again at once", play_restart, 2, SCENARIO_TAKES_OUT, 4},
    {"restart-first", "does the same to the first node, which has no --join",
     play_restart_first, 2, SCENARIO_TAKES_OUT, 2},
    {"pause", "stops a node, and lets it go on after --hold", play_pause, 2, SCENARIO_TAKES_OUT, 3},
    {"join", "adds a node", play_join, 1, SCENARIO_ADDS, 12},
    {"leave", "sends a node SIGTERM", play_leave, 2, SCENARIO_TAKES_OUT, 4},
    {"rolling-restart", "has each node leave and join in turn",
     play_rolling_restart, 2, SCENARIO_TAKES_OUT, 1},
    {"grow", "doubles the cluster at once, and halves it at once", play_grow, 1, SCENARIO_ADDS, 0},
    {"kill-all-but-one", "kills the nodes in turn, with repair between",
     play_kill_all_but_one, 2, SCENARIO_TAKES_OUT, 0},
    {"partition", "cuts a minority off for --hold", play_partition, 2, SCENARIO_CUTS, 2},
    {"partition-one-way", "drops all that a node sends, or all that is sent to it",
     play_one_way, 2, SCENARIO_CUTS, 1},
    {"partition-three-way", "makes three sides", play_three_way, 3, SCENARIO_CUTS, 1},
    {"partition-bridged", "cuts only the link between two nodes", play_bridge, 3, SCENARIO_CUTS, 1},
    {"slow", "stops a node for 0.8 s in every 0.9 s", play_slow, 3, SCENARIO_TAKES_OUT, 2},
    {"flapping", "stops a node for 2.5 s in every 3.5 s", play_flapping, 3, SCENARIO_TAKES_OUT, 1},
    {"large-packets", "drops a node's peer packets of over 1,400 bytes",
     play_large_packets, 3, SCENARIO_TAKES_OUT | SCENARIO_CUTS, 2},
    {"large-packets-join", "adds a node that has the same fault",
     play_large_packets_join, 2, SCENARIO_ADDS | SCENARIO_CUTS, 2},
    {"tcp-blocked", "drops a node's peer TCP, but not its UDP",
     play_tcp_blocked, 3, SCENARIO_TAKES_OUT | SCENARIO_CUTS, 2},
    {"packet-loss", "drops a fifth of a node's peer packets",
     play_packet_loss, 3, SCENARIO_TAKES_OUT | SCENARIO_CUTS, 2},
    {"saturate", "keeps every core busy for --duration", play_saturate, 1, 0, 0},
    {"random", "plays a seeded schedule of faults for --duration", play_random, 1, 0, 0},
    {0},
};
// clang-format on

const struct scenario *scenario_named(const char *name) {
    for (const struct scenario *each = scenarios; each->name; each++) {
        if (strcmp(each->name, name) == 0) {
            return each;
        }
    }
    return NULL;
}

void scenario_play(struct run *run, const struct scenario *scenario) {
    unsigned count = node_count(running(run));
    unsigned wanted = run->settings->nodes;
    if (count < wanted) {
        fault_join(run, spare(run, wanted - count));
    } else if (count > wanted) {
        fault_leave(run, pick(run, running(run) & ~NODE_BIT(0), count - wanted));
    }
    run_sleep(run, CALM_MS);
    if (!run_going(run)) {
        return;
    }
    const char *cause = obstacle(run, scenario);
    if (cause) {
        timeline_add(&run->timeline, "skipped", "%s: %s", scenario->name, cause);
        cJSON_AddItemToArray(run->skipped, cJSON_CreateString(scenario->name));
        return;
    }
    timeline_add(&run->timeline, "scenario", "%s", scenario->name);
    scenario->play(run);
}
