// Crashes, pauses and bad networks: who is dropped, how soon, and who must not be.
#include "tests/sim/membership/scenario.h"

enum {
    KILL_MS = 100,
    SILENT_MS = 2400,
    HEAL_MS = 2000,
    EARLIEST_DROP_MS = MEMBERSHIP_SILENCE_MS - 10, // a ping may be in flight when the fault begins
};

// Checks that nobody is dropped early, and that each side agrees in time.
static void check_split(struct world *world, unsigned split) {
    world_run(world, EARLIEST_DROP_MS);
    CHECK_RANGE(world->live_drops, 0, 0);
    world_run(world, SILENT_MS - EARLIEST_DROP_MS);
    CHECK(world_agrees(world, 0, split));
}

static void check_steady(struct world *world, int64_t duration_ms) {
    uint64_t before = scenario_views(world);
    world_run(world, duration_ms);
    CHECK_RANGE(scenario_views(world) - before, 0, 0);
}

SCENARIO(a_killed_node_is_dropped_at_once_even_if_one_link_noticed, 40) {
    unsigned count = scenario_size(seed, 2, 20);
    struct world *world = world_formed(count, seed);
    world_kill(world, count - 1);
    for (unsigned i = 0; i < (seed % 2 ? count : 1); i++) {
        world_close_link(world, i, world->nodes[count - 1].config.self.id);
    }
    CHECK_CONVERGES(world, 0, count, KILL_MS);
    return world;
}

SCENARIO(under_a_quorum_a_refusal_waits_out_the_silence, 5) {
    struct world *world = world_new(3, seed);
    for (unsigned i = 0; i < 3; i++) {
        world->nodes[i].config.quorum = 2;
        world_start(world, i, 0);
    }
    world_run(world, 2000);
    scenario_split(world, 2, LINK_REJECT, LINK_CUT);
    world_close_link(world, 0, world->nodes[2].config.self.id);
    check_split(world, 2);
    return world;
}

SCENARIO(any_split_is_noticed_in_time_and_heals, 60) {
    unsigned count = scenario_size(seed, 2, 24);
    struct world *world = world_formed(count, seed);
    unsigned split = 1 + (unsigned)rng_below(&world->rng, count - 1);
    // One way or both.
    scenario_split(world, split, seed % 3 == 1 ? LINK_OPEN : LINK_CUT,
                   seed % 3 == 2 ? LINK_OPEN : LINK_CUT);
    check_split(world, split);
    CHECK(world_agrees(world, split, count));
    check_steady(world, (int64_t)rng_below(&world->rng, 3000));
    world_heal(world);
    CHECK_CONVERGES(world, 0, count, HEAL_MS);
    return world;
}

SCENARIO(three_sides_heal_after_a_long_time_with_no_seeds, 3) {
    struct world *world = world_formed(6, seed);
    for (unsigned i = 0; i < 6; i++) {
        membership_set_seeds(world->nodes[i].membership, world_clock(world, i), NULL, 0);
    }
    scenario_split(world, 1, LINK_CUT, LINK_CUT);
    scenario_split(world, 3, LINK_CUT, LINK_CUT);
    check_split(world, 1);
    CHECK(world_agrees(world, 1, 3) && world_agrees(world, 3, 6));
    check_steady(world, 900 * 1000 + (int64_t)rng_below(&world->rng, 1000));
    world_heal(world);
    CHECK_CONVERGES(world, 0, 6, HEAL_MS);
    return world;
}

SCENARIO(one_bridge_keeps_two_sides_in_one_view, 20) {
    unsigned count = scenario_size(seed, 3, 12);
    struct world *world = world_formed(count, seed);
    scenario_split(world, count / 2, LINK_CUT, LINK_CUT);
    for (unsigned i = 0; i < count; i++) {
        world_link(world, i, count - 1, LINK_OPEN);
        world_link(world, count - 1, i, LINK_OPEN);
    }
    check_steady(world, 15 * 1000);

    world_kill(world, 0);
    world_start(world, 0, (int)count - 1);
    CHECK_CONVERGES(world, 0, count, 3000);
    return world;
}

SCENARIO(a_firewall_that_refuses_one_pair_removes_nobody, 10) {
    struct world *world = world_formed(scenario_size(seed, 3, 8), seed);
    world_link(world, 0, 1, LINK_REJECT);
    world_link(world, 1, 0, LINK_REJECT);
    for (int i = 0; i < 50; i++) {
        world_close_link(world, 0, world->nodes[1].config.self.id);
        check_steady(world, 100);
    }
    world_heal(world);
    world_run(world, 10 * 1000);
    world_kill(world, 1);
    world_close_link(world, 0, world->nodes[1].config.self.id);
    CHECK_CONVERGES(world, 0, world->count, KILL_MS);
    return world;
}

SCENARIO(without_udp_probes_use_tcp_and_the_log_says_so, 10) {
    unsigned count = scenario_size(seed, 2, 8);
    struct world *world = world_new(count, seed);
    for (unsigned i = 0; i < count; i++) {
        scenario_split(world, i, LINK_NO_UDP, LINK_NO_UDP);
        world_start(world, i, 0);
    }
    CHECK_CONVERGES(world, 0, count, 2500);
    check_steady(world, 10 * 1000);
    CHECK(world_logged(world, 0, "answers over TCP but not over UDP"));
    scenario_split(world, count - 1, LINK_CUT, LINK_CUT);
    world_run(world, 3000);
    CHECK(world_agrees(world, 0, count - 1));
    return world;
}

SCENARIO(a_lossy_network_kills_nobody_and_hides_no_failure, 10) {
    unsigned count = scenario_size(seed, 2, 12);
    struct world *world = world_formed(count, seed);
    world->loss_percent = world->duplicate_percent = 10;
    world->max_delay_ms = 20;
    check_steady(world, 60 * 1000);
    world->nodes[count - 1].paused_until_ms = INT64_MAX;
    CHECK_CONVERGES(world, 0, count - 1, SILENT_MS);
    return world;
}

SCENARIO(a_pause_within_the_lease_changes_nothing, 10) {
    struct world *world = world_formed(scenario_size(seed, 2, 8), seed);
    for (int i = 0; i < 10; i++) {
        world->nodes[0].paused_until_ms = world->now_ms + MEMBERSHIP_LEASE_MS - MEMBERSHIP_TICK_MS;
        // Any more often, and the node would be slow.
        check_steady(world, 3 * MEMBERSHIP_LEASE_MS + (int64_t)rng_below(&world->rng, 100));
    }
    return world;
}

SCENARIO(a_longer_pause_starts_a_stall_epoch_and_the_same_id_returns, 40) {
    unsigned count = scenario_size(seed, 2, 10);
    struct world *world = world_formed(count, seed);
    struct sim_node *sleeper = &world->nodes[0];
    int64_t pause_ms = MEMBERSHIP_LEASE_MS + 1 + (int64_t)rng_below(&world->rng, 4000);
    sleeper->paused_until_ms = world->now_ms + pause_ms;
    world_run(world, pause_ms);
    CHECK_RANGE(sleeper->view->members[0].stall_epoch, 1, 1);
    CHECK_CONVERGES(world, 0, count, 100);
    CHECK_RANGE(membership_stats(sleeper->membership).deaths, 0, 0);
    check_steady(world, 3000);
    return world;
}

static void check_only_the_first_is_dropped(struct world *world, unsigned by, unsigned dropped) {
    (void)world, (void)by;
    CHECK_RANGE(dropped, 0, 0);
}

SCENARIO(a_starved_accuser_removes_nobody, 10) {
    unsigned count = scenario_size(seed, 2, 8);
    struct world *world = world_formed(count, seed);
    world->max_delay_ms = 20;
    world->on_live_drop = check_only_the_first_is_dropped;
    // It runs for a millisecond at a time, so every answer finds it asleep.
    for (int i = 0; i < 60; i++) {
        int64_t pause_ms = 200 + (int64_t)rng_below(&world->rng, i < 30 ? 700 : 3000);
        world->nodes[0].paused_until_ms = world->now_ms + pause_ms;
        world_run(world, pause_ms);
        // It may set itself aside for being slow, but short pauses are not taken for its death.
        CHECK(i >= 30 || membership_stats(world->nodes[1].membership).deaths == 0);
    }
    CHECK_RANGE(membership_stats(world->nodes[0].membership).deaths, 0, 0);
    // Long pauses make it a node that keeps failing, which has a probation to serve.
    for (int s = 0; s < 90 && membership_stats(world->nodes[0].membership).aside; s++) {
        world_run(world, 1000);
    }
    CHECK_CONVERGES(world, 0, count, HEAL_MS);
    return world;
}

SCENARIO(time_spent_stalled_is_not_counted_as_silence, 10) {
    struct world *world = world_formed(2, seed);
    scenario_split(world, 1, LINK_CUT, LINK_CUT);
    world->nodes[1].paused_until_ms = INT64_MAX;
    world_run(world, 1500);
    world->nodes[0].paused_until_ms = world->now_ms + 850;
    world_run(world, 850 + 299); // three more rounds must go unanswered
    CHECK_RANGE(world->live_drops, 0, 0);
    CHECK_CONVERGES(world, 0, 1, 600);
    return world;
}

UNIT_MAIN("membership failures", UNIT(a_killed_node_is_dropped_at_once_even_if_one_link_noticed),
          UNIT(under_a_quorum_a_refusal_waits_out_the_silence),
          UNIT(any_split_is_noticed_in_time_and_heals),
          UNIT(three_sides_heal_after_a_long_time_with_no_seeds),
          UNIT(one_bridge_keeps_two_sides_in_one_view),
          UNIT(a_firewall_that_refuses_one_pair_removes_nobody),
          UNIT(without_udp_probes_use_tcp_and_the_log_says_so),
          UNIT(a_lossy_network_kills_nobody_and_hides_no_failure),
          UNIT(a_pause_within_the_lease_changes_nothing),
          UNIT(a_longer_pause_starts_a_stall_epoch_and_the_same_id_returns),
          UNIT(a_starved_accuser_removes_nobody),
          UNIT(time_spent_stalled_is_not_counted_as_silence))
