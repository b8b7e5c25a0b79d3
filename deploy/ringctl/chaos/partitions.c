// Faults of the network.
#include "common/monotonic.h"
#include "deploy/ringctl/chaos/faults.h"
#include "deploy/ringctl/chaos/measure.h"
#include "deploy/ringctl/chaos/network.h"

static void add_cuts(const struct run *run, struct buf *rules, node_set from, node_set to) {
    FOR_EACH_NODE(sender, from) {
        FOR_EACH_NODE(receiver, to) {
            network_add_cut(rules, run->cluster.nodes[sender].host,
                            run->cluster.nodes[receiver].host, "");
        }
    }
}

static void reconnect(struct run *run) {
    run_apply_rules(run, &(struct buf){0});
    if (run_going(run)) {
        timeline_add(&run->timeline, "heal", "the network is whole again");
    }
}

// The first side has the nodes that are in neither of the others.
static void hold_and_heal(struct run *run, struct baseline *before, struct buf *rules,
                          node_set second, node_set third) {
    node_set first = before->running & ~second & ~third;
    uint8_t sides[CHECKER_MAX_NODES] = {0};
    FOR_EACH_NODE(node, before->running) {
        sides[node] = first & NODE_BIT(node) ? 1 : second & NODE_BIT(node) ? 2 : 3;
    }
    checked_load_split(run->load, sides);
    run_apply_rules(run, rules);
    before->time_ms = monotonic_ms();
    if (node_count(first) >= run->settings->quorum && run->settings->hold_ms >= TARGET_SILENCE_MS) {
        measure_failover(run, before, "partition", second | third, first_node(first),
                         TARGET_SILENCE_MS);
    }
    run_sleep_until(run, before->time_ms + run->settings->hold_ms);

    clients_freeze_half(run->clients, true);
    // The nodes may merge before nft has returned, but their 5 s start only then.
    checked_load_heal(run->load, INT32_MAX);
    reconnect(run);
    bool untimed = run->settings->untimed;
    if (!untimed) {
        checked_load_heal(run->load, TARGET_HEAL_MS);
    }
    int64_t healed_ms = monotonic_ms();
    run_await_merged(run);
    measure_time(run, "merge", "partition", healed_ms, TARGET_HEAL_MS);
    run_sleep_until(run, untimed ? 0 : healed_ms + TARGET_HEAL_MS + 1);
    run_recover(run);
}

void fault_split(struct run *run, node_set minority, bool outward, bool inward) {
    struct baseline before;
    if (!measure_baseline(run, &before)) {
        return;
    }
    node_set majority = before.running & ~minority;
    timeline_add(&run->timeline, "partition", "%s cannot %s %s", NODE_NAMES(minority),
                 outward && inward ? "reach"
                 : outward         ? "send to"
                                   : "hear",
                 NODE_NAMES(majority));
    struct buf rules = {0};
    add_cuts(run, &rules, outward ? minority : 0, majority);
    add_cuts(run, &rules, majority, inward ? minority : 0);
    hold_and_heal(run, &before, &rules, minority, 0);
}

void fault_split_in_three(struct run *run, node_set second, node_set third) {
    struct baseline before;
    if (!measure_baseline(run, &before)) {
        return;
    }
    node_set sides[] = {before.running & ~second & ~third, second, third};
    timeline_add(&run->timeline, "partition", "three sides: %s | %s | %s", NODE_NAMES(sides[0]),
                 NODE_NAMES(second), NODE_NAMES(third));
    struct buf rules = {0};
    for (int i = 0; i < CHECKER_SIDES; i++) {
        add_cuts(run, &rules, sides[i], before.running & ~sides[i]);
    }
    hold_and_heal(run, &before, &rules, second, third);
}

// No promise is weaker meanwhile: the cluster is still one, and every request must get through.
void fault_cut_pair(struct run *run, unsigned one, unsigned other) {
    struct baseline before;
    if (!measure_baseline(run, &before)) {
        return;
    }
    timeline_add(&run->timeline, "partition", "n%u cannot reach n%u, and the others reach both",
                 one + 1, other + 1);
    struct buf rules = {0};
    add_cuts(run, &rules, NODE_BIT(one), NODE_BIT(other));
    add_cuts(run, &rules, NODE_BIT(other), NODE_BIT(one));
    run_apply_rules(run, &rules);
    before.time_ms = monotonic_ms();
    measure_failover(run, &before, "bridge", NODE_BIT(other), one, TARGET_SILENCE_MS);
    measure_steadiness(run, &before, before.time_ms + run->settings->hold_ms - monotonic_ms());
    reconnect(run);
    run_recover(run);
}
