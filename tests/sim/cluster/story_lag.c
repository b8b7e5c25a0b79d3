// Stories in which an owner fails while writes are held up on their way to it or from it.
#include "tests/sim/cluster/actions.h"
#include "tests/sim/cluster/faults.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/stories.h"
#include "tests/sim/cluster/survey.h"

enum {
    EPISODES = 2, // a third failure of one node would be flapping
    ASKERS = 3,
    ANSWER_MS = 40, // time enough for an answer that waits for no copy
    // A pause that ends after the failover, and before the node's own requests time out.
    LEAST_PAUSE_MS = SILENT_FAILOVER_MS,
    MOST_PAUSE_MS = 4000,
    OVERSLEEP_MS = 400,
};

// Their nodes learn where the slots are, so that nothing is bounced later.
static void connect_askers(struct world *world, const struct process *owner,
                           const struct process *laggard, struct client **askers) {
    for (int i = 0; i < ASKERS; i++) {
        askers[i] = clients_connect(survey_pick_other(world, owner, laggard));
        client_sweep(askers[i], action_get, KEY_HOT);
    }
    script_await_answers(world);
}

// The other clients rest meanwhile, since their writes would cover up a wrong value.
static void settle_and_read(struct world *world, struct client *client) {
    int64_t pace_ms = clients_set_pace(world, 0);
    script_settle(world);
    client_sweep(client, action_get, KEY_HOT);
    script_await_answers(world);
    clients_set_pace(world, pace_ms);
}

static void increment_and_get(struct client *client, unsigned key) {
    action_increment(client, key);
    action_get(client, key);
}

// One copy lacks the owner's last writes, and the others that have them fail. Nothing that rests on
// those writes may have been answered: not they, nor a failed condition, nor a read behind one.
void tell_lagging_copy(struct world *world) {
    world->history->always_answers = true;
    for (int i = 0; i < EPISODES && !*world->violation; i++) {
        while (survey_running(world) < world->shape.copies + 2 && fault_start(world)) {
            script_settle(world);
        }
        unsigned slot = world->keys->all[keys_pick(world, KEY_COUNTER)].slot;
        struct process *owner = survey_owner(world, slot);
        struct process *laggard = survey_pick_copy(world, slot, NULL);
        if (!owner || !laggard) {
            break;
        }
        // A parked slot may have more copies than may fail.
        struct process *other_copy =
            world->shape.copies > 2 ? survey_pick_copy(world, slot, laggard) : NULL;
        struct client *askers[ASKERS];
        connect_askers(world, owner, laggard, askers);

        fault_stall(owner, laggard);
        client_sweep(clients_connect(owner), action_refill, KEY_HOT);
        world_run(world, ANSWER_MS);
        client_sweep(askers[0], action_store_if_absent, KEY_HOT);
        for (int asker = 0; asker < ASKERS; asker++) {
            client_sweep(askers[asker], increment_and_get, KEY_COUNTER);
        }
        world_run(world, world_between(world, ANSWER_MS, 200));

        script_excuse(world, owner->host);
        // If the other copy stays, a paused owner wakes to find that its writes stand after all.
        bool pauses = world_chance(world, 50);
        if (other_copy && (!pauses || world_chance(world, 30))) {
            process_kill(other_copy, false);
        }
        if (pauses) {
            fault_pause(owner, world_between(world, LEAST_PAUSE_MS, MOST_PAUSE_MS));
            world_run(world, LEAST_PAUSE_MS);
        } else {
            process_kill(owner, true); // so that what it has sent is lost
            world->hosts[owner->host].powered_off = world_chance(world, 30);
        }
        fault_end_stall(owner);
        settle_and_read(world, clients_connect(laggard));
    }
}

// Writes lie in the sockets of a paused owner. They run elsewhere and are overwritten, and worker 0
// may have the slots back by the time that the others wake and read them.
void tell_late_writes(struct world *world) {
    // The time that a greeting lies unread is part of the trip by which clocks are compared.
    world->history->ttl_error_ms += OVERSLEEP_MS;
    world->history->always_answers = true;
    for (int i = 0; i < EPISODES && !*world->violation; i++) {
        struct process *owner = survey_pick(world);
        struct client *askers[ASKERS];
        connect_askers(world, owner, NULL, askers);
        script_excuse(world, owner->host);
        fault_pause(owner, MOST_PAUSE_MS);
        fault_hold_workers(owner, MOST_PAUSE_MS + world_between(world, 0, OVERSLEEP_MS));
        for (int asker = 0; asker < ASKERS; asker++) {
            client_sweep(askers[asker], action_store, KEY_HOT);
        }
        world_run(world, SILENT_FAILOVER_MS);
        client_sweep(askers[0], action_store, KEY_HOT);
        settle_and_read(world, askers[0]);
    }
}

static void hold_streams_to(const struct process *to, bool holds) {
    for (unsigned host = 0; host < to->world->host_count; host++) {
        const struct process *from = to->world->hosts[host].process;
        if (from && from != to && holds) {
            fault_stall(from, to);
        } else if (from) {
            fault_end_stall(from);
        }
    }
}

// A promoted copy has shed keys that another sends back. Those are held up on their way, while the
// same keys are written and deleted.
void tell_crossed_offers(struct world *world) {
    world->history->always_answers = true;
    world->weather.delay_ms = 5; // or the offers would be there before they could be held up
    world->history->ttl_error_ms += 10 * world->weather.delay_ms;
    for (int i = 0; i < EPISODES && survey_running(world) > 2 && !*world->violation; i++) {
        process_kill(survey_pick(world), false);
        struct process *owner = survey_pick(world);
        uint64_t rounds = survey_rounds(owner);
        for (int waited_ms = 0; survey_rounds(owner) == rounds && waited_ms < SILENT_FAILOVER_MS;
             waited_ms++) {
            world_run(world, 1);
        }
        hold_streams_to(owner, true);
        world_run(world, ANSWER_MS);
        struct client *client = clients_connect(owner);
        action *act = world_chance(world, 30) ? action_store : action_delete;
        client_sweep(client, act, KEY_HOT);
        client_sweep(client, act, KEY_FILLER);
        world_run(world, ANSWER_MS);
        hold_streams_to(owner, false);
        settle_and_read(world, client);
        client_sweep(client, action_get, KEY_FILLER);
        script_await_answers(world);
    }
}
