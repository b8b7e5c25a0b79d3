// Starting, restarting and leaving, and nodes that must be kept out.
#include "tests/sim/membership/scenario.h"

#include <stdio.h>
#include <stdlib.h>

SCENARIO(nodes_start_in_any_order_through_any_seed, 40) {
    unsigned count = scenario_size(seed, 2, 12);
    struct world *world = world_new(count, seed);
    for (unsigned started = 0; started < count;) {
        unsigned node = (unsigned)rng_below(&world->rng, count);
        if (!world->nodes[node].membership) {
            // The seeds form a tree, whose root names itself.
            world_start(world, node, node ? (int)rng_below(&world->rng, node) : 0);
            world_run(world, (int64_t)rng_below(&world->rng, 1 + 500 * (seed % 3)));
            started++;
        }
    }
    CHECK_CONVERGES(world, 0, count, 2000);
    CHECK_RANGE(world->live_drops, 0, 0);
    return world;
}

SCENARIO(a_lone_node_waits_its_grace_and_retries_its_seed_for_ever, 1) {
    struct world *world = world_new(2, seed);
    world_start(world, 0, 1);
    CHECK_RANGE(world_converge(world, 0, 1, 5000), 700, 710);
    world_run(world, 3600 * 1000);
    world_start(world, 1, -1);
    CHECK_CONVERGES(world, 0, 2, 1200);
    return world;
}

SCENARIO(a_newcomers_first_view_is_whole, 20) {
    unsigned count = scenario_size(seed, 2, 20);
    struct world *world = world_formed(count, seed);
    world_kill(world, count - 1);
    CHECK_CONVERGES(world, 0, count, 400);
    snprintf(world->nodes[count - 1].config.self.name, MEMBER_NAME_BYTES, "newcomer");
    world_start(world, count - 1, (int)(seed % (count - 1)));
    CHECK_CONVERGES(world, 0, count, 50);
    CHECK_RANGE(membership_stats(world->nodes[count - 1].membership).views, 1, 1);
    return world;
}

SCENARIO(a_restarted_node_without_seeds_is_found_within_its_grace, 60) {
    unsigned count = scenario_size(seed, 2, 6);
    struct world *world = world_formed(count, seed);
    for (unsigned i = 1; i < count; i++) {
        membership_set_seeds(world->nodes[i].membership, world_clock(world, i), NULL, 0);
    }
    if (seed % 2) {
        membership_depart(world->nodes[0].membership, world_clock(world, 0));
    }
    world_kill(world, 0);
    world_run(world, seed % 3 ? (int64_t)rng_below(&world->rng, 25 * 1000) : 0);
    world->nodes[0].skew_ms = -3600 * 1000;
    world_start(world, 0, -1);
    CHECK_CONVERGES(world, 0, count, 400);
    CHECK_RANGE(membership_stats(world->nodes[0].membership).views, 1, 1);
    return world;
}

SCENARIO(a_newcomer_goes_on_seeking_the_lost, 5) {
    struct world *world = world_new(3, seed);
    world_start(world, 0, -1);
    world_start(world, 1, 0);
    CHECK_CONVERGES(world, 0, 2, 1000);
    world_kill(world, 0);
    CHECK_CONVERGES(world, 0, 2, 400);
    world_start(world, 2, 1);
    world_run(world, 1000);
    world_kill(world, 1);
    world_run(world, 1200 * 1000);
    world_start(world, 0, -1);
    CHECK_CONVERGES(world, 0, 3, 1200);
    return world;
}

SCENARIO(the_table_of_the_lost_is_bounded, 1) {
    struct world *world = world_new(301, seed);
    world_start(world, 0, -1);
    for (unsigned i = 1; i < world->count; i++) {
        world_start(world, i, 0);
        CHECK_CONVERGES(world, 0, i + 1, 1000);
        world_kill(world, i);
        world_close_link(world, 0, world->nodes[i].config.self.id);
        CHECK_CONVERGES(world, 0, i + 1, 100);
    }
    world_run(world, 60 * 1000);
    size_t count;
    free(membership_members(world->nodes[0].membership, &count));
    CHECK_RANGE(count, 129, 129);
    world_start(world, 300, -1);
    CHECK_CONVERGES(world, 0, world->count, 2000);
    return world;
}

// Nodes 0 to 3 have agreed. Node 4 is down, and has the name of node 3 and a clock far behind.
static struct world *world_with_a_double(uint64_t seed) {
    struct world *world = world_new(5, seed);
    for (unsigned i = 0; i < 4; i++) {
        world_start(world, i, 0);
    }
    CHECK_CONVERGES(world, 0, 4, 1000);
    memcpy(world->nodes[4].config.self.name, world->nodes[3].config.self.name, MEMBER_NAME_BYTES);
    world->nodes[4].skew_ms = -3600 * 1000;
    world_run(world, (int64_t)rng_below(&world->rng, 1000));
    return world;
}

SCENARIO(the_same_name_is_taken_back_at_a_new_address, 20) {
    struct world *world = world_with_a_double(seed);
    bool silent = seed % 2;
    world_kill(world, 3);
    for (unsigned i = 0; silent && i < 5; i++) {
        world_link(world, i, 3, LINK_CUT);
    }
    world_start(world, 4, 1);
    CHECK_CONVERGES(world, 0, 5, silent ? 2400 : 350);
    uint64_t views = scenario_views(world);
    world_run(world, 5000); // old news of the death is still about
    CHECK(scenario_views(world) == views);
    CHECK(!world_logged(world, 4, "two live nodes"));
    return world;
}

SCENARIO(of_two_live_claimants_the_newer_wins_loudly, 20) {
    struct world *world = world_with_a_double(seed);
    struct sim_node *older = &world->nodes[3];
    world_start(world, 4, (int)(seed % 4));
    for (int i = 0; i < 3000 && view_find(world->nodes[0].view, older->config.self.id) >= 0; i++) {
        world_run(world, 1);
    }
    CHECK(older->lease_until_ms < world->now_ms);
    world_run(world, 3000);
    uint64_t views = scenario_views(world);
    world_run(world, 10 * 1000);
    CHECK(scenario_views(world) == views);
    CHECK(older->lease_until_ms < world->now_ms - 10 * 1000);
    for (unsigned i = 0; i < 3; i++) {
        CHECK(world->nodes[i].view->checksum == world->nodes[4].view->checksum);
    }
    CHECK(world_logged(world, 3, "error two live nodes claim the name cache-0003"));
    CHECK(world_logged(world, 4, "error two live nodes claim the name cache-0003"));

    world_kill(world, 4);
    world_run(world, 2100);
    CHECK_CONVERGES(world, 0, 5, 1000);
    CHECK(older->lease_until_ms > world->now_ms);
    CHECK_RANGE(older->view->members[older->view->self].stall_epoch, 1, 1);
    return world;
}

SCENARIO(a_node_of_another_cluster_is_refused_and_both_log_it, 3) {
    struct world *world = world_new(3, seed);
    world->nodes[2].config.cluster = "other";
    for (unsigned i = 0; i < 3; i++) {
        world_start(world, i, 0);
    }
    world_run(world, 20 * 1000);
    CHECK(world_agrees(world, 0, 2) && world_agrees(world, 2, 3));
    CHECK(world_logged(world, 0, "--cluster") && world_logged(world, 2, "--cluster"));
    CHECK_RANGE(world->nodes[0].log.size, 1, 200); // one line, not one for each retry
    return world;
}

SCENARIO(a_reused_address_does_not_merge_two_clusters, 10) {
    struct world *world = world_new(4, seed);
    world_start(world, 0, -1);
    world_start(world, 1, 0);
    world_start(world, 2, 0);
    world_start(world, 3, -1);
    CHECK_CONVERGES(world, 0, 3, 1000);
    world_kill(world, 2);
    world_run(world, seed % 2 ? 3000 : 0);
    snprintf(world->nodes[2].config.self.name, MEMBER_NAME_BYTES, "stranger");
    world_start(world, 2, 3);
    world_run(world, 20 * 1000);
    CHECK(world_agrees(world, 0, 2) && world_agrees(world, 2, 4));
    CHECK(world_logged(world, 2, "looking for another node"));
    CHECK(world_logged(world, 0, "looking for another node"));
    return world;
}

SCENARIO(a_leave_is_believed_at_once_and_shows_in_the_timeline, 10) {
    unsigned count = scenario_size(seed, 2, 12);
    struct world *world = world_formed(count, seed);
    struct sim_node *leaver = &world->nodes[count - 1];
    membership_leave(leaver->membership, world_clock(world, count - 1));
    leaver->due_ms = 0;
    world_run(world, 10);
    CHECK(world_agrees(world, 0, count));
    CHECK(world->nodes[0].view->members[count - 1].leaving);
    CHECK_RANGE(ring_share(world->nodes[0].view->ring, count - 1).owned_slots, 0, 0);

    membership_depart(leaver->membership, world_clock(world, count - 1));
    CHECK_CONVERGES(world, 0, count - 1, 10);
    world_run(world, 3000); // it still answers, and must not come back
    CHECK(world_agrees(world, 0, count - 1));

    size_t size;
    struct member_status *members = membership_members(world->nodes[0].membership, &size);
    CHECK(size == count && members[size - 1].state == MEMBER_LEFT);
    struct member_event *events = membership_events(world->nodes[0].membership, &size);
    CHECK(events[size - 2].change == CHANGE_LEAVING && events[size - 1].change == CHANGE_LEFT);
    CHECK(strcmp(events[size - 1].name, leaver->config.self.name) == 0);
    free(events);
    free(members);
    return world;
}

UNIT_MAIN("membership joining", UNIT(nodes_start_in_any_order_through_any_seed),
          UNIT(a_lone_node_waits_its_grace_and_retries_its_seed_for_ever),
          UNIT(a_newcomers_first_view_is_whole),
          UNIT(a_restarted_node_without_seeds_is_found_within_its_grace),
          UNIT(a_newcomer_goes_on_seeking_the_lost), UNIT(the_table_of_the_lost_is_bounded),
          UNIT(the_same_name_is_taken_back_at_a_new_address),
          UNIT(of_two_live_claimants_the_newer_wins_loudly),
          UNIT(a_node_of_another_cluster_is_refused_and_both_log_it),
          UNIT(a_reused_address_does_not_merge_two_clusters),
          UNIT(a_leave_is_believed_at_once_and_shows_in_the_timeline))
