// Schedules of faults.
#include "tests/sim/cluster/stories.h"

#include "common/util.h"
#include "tests/sim/cluster/faults.h"
#include "tests/sim/cluster/links.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/survey.h"

enum {
    EPISODES = 5,
    BLOWS = 14,
    KILL_FAILOVER_MS = 400,
    SILENT_FAILOVER_MS = 3000,
    MEETING_MS = 2000, // time enough for a new process to find the others
};

// Mostly short, so that the next fault lands in the middle of a round or a handover.
static void linger(struct world *world, int64_t most_ms) {
    int64_t scale_ms = world_chance(world, 50) ? most_ms : 10 * world->weather.delay_ms + 5;
    world_run(world, world_between(world, 0, scale_ms));
}

static void keep_everything(struct history *history) {
    history->keeps_hot = history->keeps_cold = true;
}

// Ends a process, and perhaps starts it again at once.
static void crash(struct world *world, struct process *process, bool silently) {
    process_kill(process, silently);
    if (world_chance(world, 40)) {
        linger(world, 100);
        process_start(world, process->host, true);
    }
}

static unsigned count_stayers(const struct world *world) {
    unsigned count = 0;
    for (unsigned host = 0; host < world->host_count; host++) {
        count += world->hosts[host].process && !world->hosts[host].process->leaving;
    }
    return count;
}

static void join_or_leave(struct world *world, unsigned fewest) {
    struct process *process = survey_pick(world);
    if (process && count_stayers(world) > fewest && world_chance(world, 50)) {
        process_leave(process);
    } else {
        fault_start(world);
    }
}

// One kill at a time, or one silent node, with repair between.
static void tell_failover(struct world *world, struct history *history) {
    bool silent = world_chance(world, 50);
    keep_everything(history);
    history->always_answers = true;
    for (int i = 0; i < EPISODES && survey_running(world) > 1; i++) {
        struct window *failure = window_begin(&history->failures, world);
        process_kill(survey_pick(world), silent);
        survey_settle(world);
        failure->until_ms = world->now_ms;
        world_run(world, world_between(world, 100, 1000));
    }
    history->slowest_ms = silent ? SILENT_FAILOVER_MS : KILL_FAILOVER_MS;
}

// Only what has to move does. One node comes or goes at a time.
static void tell_movement(struct world *world, struct history *history) {
    keep_everything(history);
    history->always_answers = true;
    for (int i = 0; i < EPISODES; i++) {
        struct process *process = survey_pick(world);
        uint64_t allowed = 0;
        if (survey_running(world) > 1 && world_chance(world, 50)) {
            struct node_stats stats;
            node_read_stats(process->node, &stats);
            allowed = stats.owned_slots + stats.copy_slots;
            process_leave(process);
        } else {
            process = fault_start(world);
        }
        allowed += survey_slots_received(world, process);
        survey_settle(world);
        if (survey_slots_received(world, process) > allowed) {
            world_violation(world, "needless movement: slots moved between nodes that stayed");
        }
    }
}

// No node fails, but many come and go at once, and links break.
static void tell_churn(struct world *world, struct history *history) {
    keep_everything(history);
    history->always_answers = true;
    for (int i = 0; i < BLOWS; i++) {
        int64_t dice = world_between(world, 0, 9);
        if (dice < 2) {
            links_reset_some(world, 50);
        } else if (dice < 3) {
            survey_settle(world);
            if (survey_running(world) > 2) {
                fault_cut_pair(world);
                world_run(world, world_between(world, 500, 8000));
                fault_heal(world);
            }
        } else if (survey_one_ring(world) || dice < 6) {
            // A newcomer counts as somewhere to hand over to only once the others know of it.
            join_or_leave(world, survey_one_ring(world) ? 1 : MAX_HOSTS);
        }
        linger(world, 1500);
    }
}

// Fewer than --copies nodes fail before repair ends, while others come and go.
static void tell_within_bounds(struct world *world, struct history *history) {
    keep_everything(history);
    unsigned fewest = MAX_OF(world->shape.copies, world->quorum + world->shape.copies - 1);
    for (int i = 0; i < EPISODES; i++) {
        while (survey_running(world) < fewest && fault_start(world)) {
        }
        survey_settle(world);
        unsigned failures =
            MIN_OF(world->shape.copies - 1, survey_running(world) - MAX_OF(world->quorum, 1));
        if (!world->quorum && world_chance(world, 50)) {
            join_or_leave(world, fewest);
            linger(world, 800);
        }
        for (; failures && survey_pick(world); failures--) {
            struct process *victim = survey_pick(world);
            int64_t dice = world_between(world, 0, 9);
            if (dice < 3) {
                fault_pause(victim, world_between(world, 100, 6000));
            } else if (dice < 6 && world->quorum) {
                fault_partition(world, victim, (uint8_t[MAX_HOSTS]){0});
                world_run(world, world_between(world, 100, 7000));
                fault_heal(world);
            } else {
                crash(world, victim, dice % 2);
            }
            linger(world, 2500);
        }
        survey_settle(world);
    }
}

// One random fault, which leaves the `spared` process of each side alone.
static void strike(struct world *world, struct process *const *spared, unsigned sides) {
    struct process *victim = survey_pick(world);
    for (unsigned side = 0; side < sides; side++) {
        victim = victim == spared[side] ? NULL : victim;
    }
    int64_t dice = world_between(world, 0, 9);
    if (!victim || dice < 2) {
        fault_start(world);
    } else if (dice < 5) {
        fault_pause(victim, world_between(world, 100, 6000));
    } else if (dice < 8) {
        crash(world, victim, world_chance(world, 40));
    } else if (dice < 9) {
        process_leave(victim);
    } else {
        links_reset_some(world, 50);
    }
}

// Any crashes and pauses, with no time for repair. A process that starts while all the others are
// silent founds a cluster of its own, which is a partition, so one is spared until they have met.
static void tell_havoc(struct world *world, struct history *history) {
    (void)history;
    for (int i = 0; i < EPISODES; i++) {
        struct process *spared = survey_pick(world);
        if (!spared) {
            break;
        }
        for (int64_t blows = world_between(world, 1, 6); blows; blows--) {
            strike(world, &spared, 1);
            linger(world, 3000);
        }
        world_run(world, MEETING_MS);
        // Now the last one may go too, and leave behind only nodes that were paused.
        if (world_chance(world, 50)) {
            fault_pause(spared, world_between(world, 100, 6000));
        } else if (survey_running(world) > 1) {
            process_kill(spared, world_chance(world, 40));
        }
        world_run(world, 6000 + MEETING_MS);
        if (!survey_running(world)) {
            fault_start(world);
            world_run(world, MEETING_MS);
        }
    }
}

static void heal_in_time(struct world *world, struct window *window) {
    fault_heal(world);
    window->healed_ms = world->quorum ? INT64_MAX : world->now_ms;
    world_run(world, HEALING_MS);
    window->until_ms = world->now_ms;
    if (!survey_one_ring(world)) {
        world_violation(world, "slow healing: no single ring 5 s after the network's return");
    }
}

// Partitions of a settled cluster, which may gain nodes but loses none.
static void tell_partitions(struct world *world, struct history *history) {

    history->keeps_cold = true;
    for (int i = 0; i < EPISODES - 2; i++) {
        struct window *window = window_begin(&history->partitions, world);
        // With a quorum there is only ever one side that serves.
        fault_partition(world, NULL, world->quorum ? (uint8_t[MAX_HOSTS]){0} : window->sides);
        if (world_chance(world, 20)) {
            world_run(world, world_between(world, 10, 1200));
        } else {
            world_run(world, world_between(world, 4000, 7000));
            if (!world->quorum && world_chance(world, 30)) {
                fault_start(world);
            }
            world_run(world, world_between(world, 0, 2000));
        }
        heal_in_time(world, window);
        survey_settle(world);
    }
}

// Nodes fail during a partition and while it heals, but no side dies whole.
static void tell_partition_havoc(struct world *world, struct history *history) {
    for (int i = 0; i < EPISODES - 3; i++) {
        struct window *window = window_begin(&history->partitions, world);
        fault_partition(world, NULL, window->sides);
        struct process *spared[3] = {0};
        for (unsigned host = 0; host < world->host_count; host++) {
            struct process *process = world->hosts[host].process;
            spared[window->sides[host]] = process ? process : spared[window->sides[host]];
        }
        // Each side gets a process that will survive.
        for (unsigned host = 0; host < world->host_count; host++) {
            if (!spared[window->sides[host]]) {
                process_start(world, host, true);
                spared[window->sides[host]] = world->hosts[host].process;
            }
        }
        for (int64_t blows = world_between(world, 1, 6); blows; blows--) {
            linger(world, 3500);
            strike(world, spared, 3);
        }
        linger(world, 3500);
        fault_heal(world);
        window->healed_ms = world->now_ms;
        linger(world, 1000);
        strike(world, spared, 3);
        survey_settle(world);
        window->until_ms = world->now_ms;
    }
}

// With --quorum, anything at all.
static void tell_quorum_havoc(struct world *world, struct history *history) {
    (void)history;
    for (int i = 0; i < 2 * BLOWS; i++) {
        int64_t dice = world_between(world, 0, 9);
        if (dice < 3) {
            fault_partition(world, NULL, (uint8_t[MAX_HOSTS]){0});
        } else if (dice < 4) {
            fault_heal(world);
        } else if (dice < 6) {
            fault_start(world);
        } else {
            strike(world, NULL, 0);
        }
        linger(world, 5000);
    }
}

static const struct story STORIES[] = {
    {"failover", false, true, 2, tell_failover},
    {"movement", false, false, 1, tell_movement},
    {"churn", false, false, 1, tell_churn},
    {"within bounds", false, false, 2, tell_within_bounds},
    {"havoc", false, false, 1, tell_havoc},
    {"partitions", false, false, 1, tell_partitions},
    {"partition havoc", false, false, 1, tell_partition_havoc},
    {"quorum within bounds", true, false, 2, tell_within_bounds},
    {"quorum partitions", true, false, 1, tell_partitions},
    {"quorum havoc", true, false, 1, tell_quorum_havoc},
};

const struct story *story_for(uint64_t seed) {
    return &STORIES[seed % COUNT_OF(STORIES)];
}
