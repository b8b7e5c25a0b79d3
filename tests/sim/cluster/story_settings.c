// Stories of --copies and --quorum that change while the cluster serves.
#include "common/util.h"
#include "tests/sim/cluster/actions.h"
#include "tests/sim/cluster/faults.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/stories.h"
#include "tests/sim/cluster/survey.h"

enum {
    PARTED_MS = 4500,
    MOST_SPLITS = 2, // a third in a row would be flapping
};

static void expect_in_force(struct world *world, unsigned copies, unsigned quorum) {
    for (unsigned host = 0; host < world->host_count; host++) {
        struct node_stats stats = {.copies = copies, .quorum = quorum};
        if (world->hosts[host].process) {
            node_read_stats(world->hosts[host].process->node, &stats);
        }
        if (stats.copies != copies || stats.quorum != quorum) {
            world_violation(world, "wrong settings: n%u has %u copies and a quorum of %u", host,
                            (unsigned)stats.copies, (unsigned)stats.quorum);
        }
    }
}

// Into halves, as far as the nodes allow, and both try to write.
static void split_evenly(struct world *world) {
    struct window *window = history_open(world->history, WINDOW_PARTITION);
    uint8_t sides[MAX_HOSTS] = {0};
    unsigned first = (unsigned)world_between(world, 0, world->host_count - 1);
    for (unsigned i = 0, placed = 0; i < world->host_count; i++) {
        unsigned host = (first + i) % world->host_count;
        sides[host] = world->hosts[host].process && placed++ % 2;
    }
    if (!world->quorum) {
        memcpy(window->sides, sides, sizeof sides);
    }
    fault_separate(world, sides, false);
    world_run(world, PARTED_MS);
    for (unsigned host = 0; host < world->host_count; host++) {
        if (world->hosts[host].process && world_chance(world, 50)) {
            struct client *client = clients_connect(world->hosts[host].process);
            client_sweep(client, action_get, KEY_HOT);
            client_sweep(client, action_store, KEY_HOT);
            world_run(world, 200);
        }
    }
    fault_heal(world);
    window->healed_ms = world->quorum ? INT64_MAX : world->now_ms;
}

// As the manual says: one at a time, waiting for each. The network may split as one returns.
static void roll(struct world *world, unsigned split_percent) {
    unsigned splits = 0;
    for (unsigned host = 0; host < world->host_count && !*world->violation; host++) {
        if (!world->hosts[host].process) {
            continue;
        }
        process_leave(world->hosts[host].process);
        script_settle(world);
        if (*world->violation) {
            return;
        }
        process_start(world, host, true);
        if (world_chance(world, split_percent) && splits++ < MOST_SPLITS) {
            history_open(world->history, WINDOW_LOSS); // it comes during a join
            script_linger(world, 2500);
            split_evenly(world);
        }
        script_settle(world);
    }
}

// Any --copies, and a quorum that is turned on, off, up or down.
void tell_new_settings(struct world *world) {
    unsigned count = survey_running(world);
    world->history->always_answers = true;
    world->shape.copies = (unsigned)world_between(world, 1, 3);
    world->quorum_option =
        world_chance(world, 30) ? 0 : (unsigned)world_between(world, count / 2 + 1, count - 1);
    // While they differ, the weaker promise holds.
    world->quorum = MIN_OF(world->quorum, world->quorum_option);
    roll(world, world_chance(world, 50) ? 0 : 25);
    expect_in_force(world, world->shape.copies, world->quorum_option);
}

// A cluster grows past what its quorum allows, by a node that asks for a higher one.
void tell_growth(struct world *world) {
    for (int i = 0; i < 3 && !*world->violation; i++) {
        world->quorum_option = (survey_running(world) + 1) / 2 + 1;
        world->host_count++;
        fault_start(world);
        if (world_chance(world, 70)) {
            history_open(world->history, WINDOW_LOSS);
            script_linger(world, 3500);
            split_evenly(world);
        }
        script_settle(world);
        expect_in_force(world, world->shape.copies, world->quorum_option);
    }
}
