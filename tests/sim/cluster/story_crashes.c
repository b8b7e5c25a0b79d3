// Stories of nodes that come, go, pause and die.
#include "common/util.h"
#include "tests/sim/cluster/actions.h"
#include "tests/sim/cluster/check.h"
#include "tests/sim/cluster/faults.h"
#include "tests/sim/cluster/links.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/stories.h"
#include "tests/sim/cluster/survey.h"

enum {
    EPISODES = 3,
    BLOWS = 14,
    LONGEST_PAUSE_MS = 6000,
    MEETING_MS = 2000,    // time enough for a new process to find the others
    CALM_ANSWER_MS = 100, // and for a write to reach every copy, on a calm network
};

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
void tell_failover(struct world *world) {
    bool silent = world_chance(world, 50);
    world->history->always_answers = true;
    world->history->slowest_ms = silent ? SILENT_FAILOVER_MS : KILL_FAILOVER_MS;
    for (int i = 0; i < EPISODES && survey_running(world) > 1; i++) {
        script_risk_one(world);
        process_kill(survey_pick(world), silent);
        world->history->killed_ms = world->now_ms;
        script_settle(world);
        world_run(world, world_between(world, 100, 1000));
    }
}

// What the owner has run has reached every copy, unless the client's node is one.
static void note_unheard(struct world *world, const struct client *client,
                         const struct process *owner) {
    for (struct request *request = client_requests(client); request; request = request->next) {
        if (!request->done && !survey_holds(request->process, request->ops->key.slot) &&
            survey_has_receipt(owner, request->process, request->ops)) {
            request->ran = history_moment(world->history);
        }
    }
}

// An owner runs writes, cannot get the results to one node, and dies. Others have written the same
// keys by then, so a write that ran again would undo theirs.
void tell_lost_answers(struct world *world) {
    world->history->always_answers = true;
    world->history->slowest_ms = SILENT_FAILOVER_MS;
    for (int i = 0; i < EPISODES && survey_running(world) > 2 && !*world->violation; i++) {
        struct process *owner = survey_pick(world);
        struct process *asker = survey_pick_other(world, owner, NULL);
        struct client *first = clients_connect(asker);
        struct client *second = clients_connect(survey_pick_other(world, owner, asker));
        // These show its node where the slots are, so that nothing is bounced later.
        client_sweep(first, action_get, KEY_HOT);
        script_await_answers(world);
        fault_stall(owner, asker);
        if (world_chance(world, 50)) {
            action_flush(first, keys_pick(world, KEY_HOT));
        } else {
            client_sweep(first, world_chance(world, 50) ? action_store : action_delete, KEY_HOT);
        }
        world_run(world, CALM_ANSWER_MS);
        note_unheard(world, first, owner);
        client_sweep(second, action_store, KEY_HOT);
        world_run(world, world_between(world, CALM_ANSWER_MS, 700));
        process_kill(owner, false);
        script_settle(world);
        fault_end_stall(owner);
        client_sweep(second, action_get, KEY_HOT);
        script_await_answers(world);
    }
}

// A slot loses every holder while a flush is pending. That flush is for the keys written since too.
void tell_pending_flush(struct world *world) {
    bool silent = world_chance(world, 30);
    int64_t pace_ms = clients_set_pace(world, 0); // or another flush would cancel this one
    script_await_answers(world);
    int64_t delay_ms = 2 * FLUSH_SPREAD_MS + (silent ? SILENT_FAILOVER_MS : KILL_FAILOVER_MS);
    int64_t done_ms = world->now_ms + delay_ms + 2 * world->history->ttl_error_ms;
    actions_flush_after(clients_connect(survey_pick(world)), delay_ms);
    script_await_answers(world);
    world_run(world, FLUSH_SPREAD_MS);

    history_open(world->history, WINDOW_LOSS)->keeps_flushes = survey_all_hold_slots(world);
    unsigned slot = world->keys->all[keys_pick(world, KEY_HOT)].slot;
    for (unsigned host = 0; host < world->host_count; host++) {
        struct process *process = world->hosts[host].process;
        if (process && survey_holds(process, slot)) {
            process_kill(process, silent);
        }
    }
    script_settle(world);
    struct client *client = clients_connect(survey_pick(world));
    client_sweep(client, action_store, KEY_HOT);
    world_run(world, MAX_OF(done_ms - world->now_ms, 0));
    client_sweep(client, action_get, KEY_HOT);
    script_await_answers(world);
    clients_set_pace(world, pace_ms);
}

// From the end of the owner's next round, one node lags behind the writes to the slots that it is
// about to hand over.
static void lag_in_handover(struct world *world, struct process *owner, struct process *laggard) {
    uint64_t rounds = survey_rounds(owner);
    for (int waited_ms = 0; survey_rounds(owner) == rounds; waited_ms++) {
        if (waited_ms == MEETING_MS) {
            return;
        }
        world_run(world, 1);
    }
    fault_stall(owner, laggard);
    client_sweep(clients_connect(owner), action_store, KEY_HOT);
    world_run(world, world_between(world, 0, 300));
    fault_end_stall(owner);
}

// Only what has to move does. One node comes or goes at a time.
void tell_movement(struct world *world) {
    world->history->always_answers = true;
    for (int i = 0; i < 2 * EPISODES; i++) {
        struct process *process = survey_pick(world);
        struct process *owner = process;
        struct process *laggard = survey_pick(world);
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
        if (owner != laggard && !owner->leaving) {
            lag_in_handover(world, owner, laggard);
        }
        script_settle(world);
        if (survey_slots_received(world, process) > allowed) {
            world_violation(world, "needless movement: slots moved between nodes that stayed");
        }
    }
}

// No node fails, but many come and go at once, and links break.
void tell_churn(struct world *world) {
    world->history->always_answers = true;
    for (int i = 0; i < BLOWS; i++) {
        int64_t dice = world_between(world, 0, 9);
        if (dice < 2) {
            links_reset_some(world, 50);
        } else if (dice < 3) {
            script_settle(world);
            if (survey_running(world) > 2) {
                fault_cut_pair(world);
                world_run(world, world_between(world, 500, 8000));
                fault_heal(world);
            }
        } else if (survey_one_ring(world) || dice < 6) {
            // A newcomer counts as somewhere to hand over to only once the others know of it.
            join_or_leave(world, survey_one_ring(world) ? 1 : MAX_HOSTS);
        }
        script_linger(world, 1500);
    }
}

// Fewer than --copies nodes fail before repair ends, while others come and go.
void tell_within_bounds(struct world *world) {
    world->history->always_answers = true;
    unsigned fewest = MAX_OF(world->shape.copies, world->quorum + world->shape.copies - 1);
    for (int i = 0; i < EPISODES; i++) {
        while (survey_running(world) < fewest && fault_start(world)) {
        }
        script_settle(world);
        unsigned failures =
            MIN_OF(world->shape.copies - 1, survey_running(world) - MAX_OF(world->quorum, 1));
        if (!world->quorum && world_chance(world, 50)) {
            join_or_leave(world, fewest);
            script_linger(world, 800);
        }
        for (; failures && survey_pick(world); failures--) {
            struct process *victim = survey_pick(world);
            script_excuse(world, victim->host);
            int64_t dice = world_between(world, 0, 9);
            if (dice < 3) {
                fault_pause(victim, world_between(world, 100, LONGEST_PAUSE_MS));
            } else if (dice < 6 && world->quorum) {
                fault_partition(world, victim, (uint8_t[MAX_HOSTS]){0});
                world_run(world, world_between(world, 100, 7000));
                fault_heal(world);
            } else {
                fault_crash(victim, dice % 2);
            }
            script_linger(world, 2500);
        }
        script_settle(world);
    }
}

// Any crashes and pauses, with no time for repair. A process that starts while all the others are
// silent founds a cluster of its own, which is a partition, so one is spared until they have met.
void tell_havoc(struct world *world) {
    history_open(world->history, WINDOW_LOSS);
    for (int i = 0; i < EPISODES - 1; i++) {
        struct process *spared = survey_pick(world);
        if (!spared) {
            break;
        }
        for (int64_t blows = world_between(world, 1, 6); blows; blows--) {
            fault_strike(world, &spared, 1);
            script_linger(world, 3000);
        }
        world_run(world, MEETING_MS);
        // Now the last one may go too, and leave behind only nodes that were paused.
        if (world_chance(world, 50)) {
            fault_pause(spared, world_between(world, 100, LONGEST_PAUSE_MS));
        } else if (survey_running(world) > 1) {
            process_kill(spared, world_chance(world, 40));
        }
        world_run(world, LONGEST_PAUSE_MS + MEETING_MS);
        if (!survey_running(world)) {
            fault_start(world);
            world_run(world, MEETING_MS);
        }
    }
}

// With --quorum, anything at all.
void tell_quorum_havoc(struct world *world) {
    history_open(world->history, WINDOW_LOSS);
    for (int i = 0; i < BLOWS + BLOWS / 2; i++) {
        int64_t dice = world_between(world, 0, 9);
        if (dice < 3) {
            fault_partition(world, NULL, (uint8_t[MAX_HOSTS]){0});
        } else if (dice < 4) {
            fault_heal(world);
        } else if (dice < 6) {
            fault_start(world);
        } else {
            fault_strike(world, NULL, 0);
        }
        script_linger(world, 5000);
    }
    fault_heal(world);
    world_run(world, LONGEST_PAUSE_MS + 1000);
    while (survey_running(world) < world->quorum && !*world->violation) {
        fault_start(world);
        world_run(world, 3000);
    }
}
