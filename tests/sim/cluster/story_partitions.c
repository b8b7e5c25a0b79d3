// Stories of partitions, and of what happens as they heal and afterwards.
#include "common/util.h"
#include "tests/sim/cluster/actions.h"
#include "tests/sim/cluster/faults.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/stories.h"
#include "tests/sim/cluster/survey.h"
#include "tests/sim/cluster/transactions.h"

enum {
    EPISODES = 2,     // a third in a row would be flapping, which may last longer than healing does
    PARTED_MS = 4000, // by when each side has failed over
    BUSY_TRANSFERS = 40,
};

static struct window *split(struct world *world, const struct process *loner) {
    struct window *window = history_open(world->history, WINDOW_PARTITION);
    window->keeps_flushes = survey_all_hold_slots(world);
    // With a quorum there is only ever one side that serves.
    fault_partition(world, loner, world->quorum ? (uint8_t[MAX_HOSTS]){0} : window->sides);
    return window;
}

// Now and then a filter of tombstones covers a key that nobody removed, and a merge drops that key.
// A fault in the filters would cover many, so only a lone one is excused.
static void excuse_false_tombstone(struct world *world) {
    unsigned found = NO_KEY;
    for (unsigned number = 0; number < world->keys->first[KEY_KINDS]; number++) {
        const struct key *key = &world->keys->all[number];
        if (key_outlasts_partitions(key) && survey_any_tombstone(world, key)) {
            if (found != NO_KEY) {
                return;
            }
            found = number;
        }
    }
    if (found != NO_KEY) {
        history_add_event(world->history, CALL_EVICT, found, 0);
    }
}

static void heal(struct world *world, struct window *window) {
    excuse_false_tombstone(world);
    fault_heal(world);
    window->healed_ms = world->quorum ? INT64_MAX : MIN_OF(window->healed_ms, world->now_ms);
}

static void heal_in_time(struct world *world, struct window *window) {
    heal(world, window);
    world_run(world, HEALING_MS);
    window->until_ms = world->now_ms;
    if (!survey_one_ring(world)) {
        world_violation(world, "slow healing: no single ring 5 s after the network's return");
    }
    script_settle(world);
}

// Partitions of a settled cluster, which may gain nodes but loses none.
void tell_partitions(struct world *world) {
    world->history->always_answers = true;
    for (int i = 0; i < EPISODES; i++) {
        struct window *window = split(world, NULL);
        if (world_chance(world, 20)) {
            world_run(world, world_between(world, 10, 1200));
        } else {
            world_run(world, world_between(world, PARTED_MS, 6000));
            if (!world->quorum && world_chance(world, 30)) {
                window->keeps_flushes = false; // it may be alone on its side
                fault_start(world);
                world_run(world, world_between(world, 0, 2000));
            } else {
                window->only_merges = !world->weather.loss_percent;
            }
        }
        heal_in_time(world, window);
    }
}

// Gives each side a process that will survive.
static void spare_each_side(struct world *world, const struct window *window,
                            struct process **spared) {
    for (unsigned host = 0; host < world->host_count; host++) {
        struct process *process = world->hosts[host].process;
        spared[window->sides[host]] = process ? process : spared[window->sides[host]];
    }
    for (unsigned host = 0; host < world->host_count; host++) {
        if (!spared[window->sides[host]]) {
            process_start(world, host, true);
            spared[window->sides[host]] = world->hosts[host].process;
        }
    }
}

// Nodes fail during a partition and while it heals, but no side dies whole.
void tell_partition_havoc(struct world *world) {
    for (int i = 0; i < EPISODES; i++) {
        history_open(world->history, WINDOW_LOSS);
        struct window *window = split(world, NULL);
        struct process *spared[3] = {0};
        spare_each_side(world, window, spared);
        for (int64_t blows = world_between(world, 1, 6); blows; blows--) {
            script_linger(world, 3500);
            fault_strike(world, spared, 3);
        }
        script_linger(world, 3500);
        heal(world, window);
        script_linger(world, 1000);
        fault_strike(world, spared, 3);
        script_settle(world);
    }
}

// Keys are deleted through a node that is cut off. They stay deleted when, long after the
// partition, other nodes fail and copies take over.
void tell_aftermath(struct world *world) {
    world->history->always_answers = true;
    struct process *loner = survey_pick(world);
    struct window *window = split(world, loner);
    window->only_merges = true;
    world_run(world, PARTED_MS);
    client_sweep(clients_connect(world_chance(world, 75) ? loner : survey_pick(world)),
                 action_delete, KEY_DOOMED);
    world_run(world, world_between(world, 100, 1000));
    heal_in_time(world, window);
    for (int i = 0; i < EPISODES && survey_running(world) > 1 && !*world->violation; i++) {
        process_kill(survey_pick(world), false);
        script_settle(world);
        if (i + 1 < EPISODES) {
            script_read_all(world);
        }
    }
}

// Each key is deleted or given a new expiry through one of two nodes.
static void change_doomed(struct world *world, struct process *const *loners) {
    struct client *clients[] = {clients_connect(loners[0]), clients_connect(loners[1])};
    for (unsigned key = world->keys->first[KEY_DOOMED]; key < world->keys->first[KEY_DOOMED + 1];
         key++) {
        action *act = world_chance(world, 50) ? action_delete : action_touch;
        act(clients[world_chance(world, 50)], key);
    }
    script_await_answers(world);
}

// Two nodes are cut off, each alone, and find each other before they find the rest. So what one of
// them did reaches the rest only by way of an earlier merge.
void tell_staged_healing(struct world *world) {
    world->history->always_answers = true;
    struct process *loners[2] = {survey_pick(world)};
    loners[1] = survey_pick_other(world, loners[0], NULL);
    struct window *window = history_open(world->history, WINDOW_PARTITION);
    window->keeps_flushes = survey_all_hold_slots(world);
    window->sides[loners[0]->host] = 1;
    window->sides[loners[1]->host] = 2;
    fault_separate(world, window->sides, false);
    world_run(world, PARTED_MS);
    change_doomed(world, loners);

    uint8_t sides[MAX_HOSTS] = {0};
    sides[loners[0]->host] = sides[loners[1]->host] = 1;
    fault_separate(world, sides, false);
    window->healed_ms = world->now_ms;
    world_run(world, world_between(world, 1000, PARTED_MS));
    heal_in_time(world, window);
}

// Holds a merge up where it is, for longer than reads wait for one.
static void read_in_merge(struct world *world, struct process *owner, const struct process *donor) {
    fault_stall(donor, owner);
    client_sweep(clients_connect(owner), action_get_twins, KEY_TWIN);
    world_run(world, world_between(world, 300, 500));
    fault_end_stall(donor);
}

// Runs until the slot's owner is taking a donor's items, and a little longer. Returns one of the
// two, or NULL if that does not happen.
static struct process *catch_merge(struct world *world, unsigned slot) {
    for (int waited_ms = 0; waited_ms < HEALING_MS && !survey_is_settled(world); waited_ms++) {
        struct process *ends[2];
        if (survey_find_merge(world, slot, &ends[0], &ends[1])) {
            world_trace(world, "n%u merges what n%u gives", ends[0]->host, ends[1]->host);
            world_run(world, world_between(world, 0, 2 * world->weather.delay_ms));
            if (world_chance(world, 60)) {
                read_in_merge(world, ends[0], ends[1]);
            }
            return ends[world_chance(world, 70)];
        }
        world_run(world, 1);
    }
    return NULL;
}

// One side rewrites a slot that takes many frames, transactions and all, and then an end of the
// merge dies in the middle of it.
void tell_broken_merge(struct world *world) {
    history_open(world->history, WINDOW_LOSS);
    // A promoted copy leaps in versions and wins, so the slot's owner is likely to be the donor.
    unsigned slot = world->keys->all[world->keys->first[KEY_BULK]].slot;
    struct process *loner = survey_owner(world, slot);
    loner = loner && world_chance(world, 70) ? loner : survey_pick(world);
    struct window *window = split(world, loner);
    world_run(world, PARTED_MS);
    struct client *writer = clients_connect(world_chance(world, 75) ? loner : survey_pick(world));
    client_sweep(writer, action_store, KEY_BULK);
    client_sweep(writer, action_set_twins, KEY_TWIN);
    script_await_answers(world);
    heal(world, window);
    struct process *victim = catch_merge(world, slot);
    if (victim) {
        process_kill(victim, world_chance(world, 30));
    }
    if (victim && victim == loner) {
        history_forget_side(world->history, window, window->sides[loner->host]);
    }
    script_settle(world);
    script_read_all(world);
}

// One side opens all the accounts afresh. The other goes on moving money between two of the old
// ones, right through the healing, and must not leave them beside a new one.
void tell_transfers_at_healing(struct world *world) {
    int64_t pace_ms = clients_set_pace(world, 0);
    script_await_answers(world);
    struct process *loner = survey_pick(world);
    struct client *sides[2] = {clients_connect(loner),
                               clients_connect(survey_pick_other(world, loner, NULL))};
    struct window *window = split(world, loner);
    world_run(world, PARTED_MS);
    bool loner_opens = world_chance(world, 70);
    action_open_accounts(sides[!loner_opens], NO_KEY);
    script_await_answers(world);
    heal(world, window);
    for (int i = 0; i < BUSY_TRANSFERS; i++) {
        action_transfer_in_pair(sides[loner_opens], NO_KEY);
    }
    script_settle(world);
    script_read_all(world);
    clients_set_pace(world, pace_ms);
}
