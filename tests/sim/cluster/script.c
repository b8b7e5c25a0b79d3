// Waiting, settling and ending.
#include "tests/sim/cluster/script.h"

#include "tests/sim/cluster/actions.h"
#include "tests/sim/cluster/audit.h"
#include "tests/sim/cluster/check.h"
#include "tests/sim/cluster/collections.h"
#include "tests/sim/cluster/links.h"
#include "tests/sim/cluster/messages.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/survey.h"
#include "tests/sim/cluster/transactions.h"

enum {
    STEP_MS = 40,
    IDLE_AFTER_MS = 6000,
    SETTLE_LIMIT_MS = 30000,
    ASIDE_LIMIT_MS = 100000, // more, while a node waits out the longest time for flapping
    CATCH_UP_MS = 2000,
    OPERATOR_MS = 25 * STEP_MS,
};

void script_linger(struct world *world, int64_t most_ms) {
    int64_t scale_ms = world_chance(world, 50) ? most_ms : 10 * world->weather.delay_ms + 5;
    world_run(world, world_between(world, 0, scale_ms));
}

void script_await_answers(struct world *world) {
    int64_t pace_ms = clients_set_pace(world, 0);
    for (int64_t waited_ms = 0; !clients_idle(world) && !*world->violation; waited_ms += 5) {
        world_run(world, 5);
        if (waited_ms > 4 * REQUEST_TIMEOUT_MS) {
            world_violation(world, "stuck: a call is never answered");
        }
    }
    clients_set_pace(world, pace_ms);
}

// More than one, since a process that has just woken may not know yet that it was away. One that
// has been told that it flaps goes aside only once the cluster is at rest.
static int64_t calm_steps_needed(const struct world *world) {
    return survey_any_flapping(world) ? 10 : 2;
}

// What the log tells an operator to do.
static void delete_keys_for_heirs(struct world *world) {
    struct process *process = survey_pick(world);
    if (process && survey_any_heir_full(world)) {
        struct client *client = clients_connect(process);
        world_trace(world, "keys are deleted, to make room");
        client_sweep(client, action_delete, KEY_DOOMED);
        client_sweep(client, action_delete, KEY_FILLER);
    }
}

static void await_calm(struct world *world) {
    int64_t pace_ms = clients_set_pace(world, 0);
    int64_t excused_ms = 0;
    for (int64_t waited_ms = 0, calm = 0; calm < calm_steps_needed(world) && !*world->violation;
         waited_ms += STEP_MS) {
        // A long wait is for a timer, and a busy workload would only make it cost more.
        clients_set_pace(world, waited_ms < IDLE_AFTER_MS ? pace_ms : 10 * pace_ms);
        world_run(world, STEP_MS);
        if (world->eviction && waited_ms % IDLE_AFTER_MS == OPERATOR_MS) {
            delete_keys_for_heirs(world);
        }
        calm = survey_is_settled(world) ? calm + 1 : 0;
        excused_ms += excused_ms < ASIDE_LIMIT_MS && survey_any_flapping(world) ? STEP_MS : 0;
        if (waited_ms > SETTLE_LIMIT_MS + excused_ms) {
            world_violation(world, "stuck: the cluster does not settle");
        }
    }
    clients_set_pace(world, pace_ms);
}

// Some changes are on their way to the copies with nobody waiting for them, such as a flush that a
// read found to be due. So only a difference that lasts counts.
static void audit(struct world *world) {
    int64_t pace_ms = clients_set_pace(world, 0);
    script_await_answers(world);
    char difference[AUDIT_TEXT_BYTES];
    for (int64_t waited_ms = 0; !*world->violation && survey_is_settled(world);
         waited_ms += STEP_MS) {
        if (audit_copies(world, difference)) {
            break;
        }
        if (waited_ms > CATCH_UP_MS) {
            world_violation(world, "%s at %lld ms", difference, (long long)world->now_ms);
        }
        world_run(world, STEP_MS);
    }
    clients_set_pace(world, pace_ms);
}

void script_settle(struct world *world) {
    await_calm(world);
    world_trace(world, "settled");
    history_note_settled(world->history);
    audit(world);
    if (survey_is_settled(world)) {
        messages_check(world);
    }
}

void script_excuse(struct world *world, unsigned host) {
    history_open(world->history, WINDOW_AILING)->host = host;
}

void script_risk_one(struct world *world) {
    if (world->shape.copies == 1) {
        history_open(world->history, WINDOW_LOSS)->keeps_flushes = survey_all_hold_slots(world);
    }
}

void script_read_all(struct world *world) {
    if (*world->violation) {
        return;
    }
    struct client *client = clients_connect(survey_pick(world));
    static action *const reads[KEY_KINDS] = {[KEY_TWIN] = action_get_twins,
                                             [KEY_OBJECT] = action_dump,
                                             [KEY_LIST] = action_length,
                                             [KEY_ACCOUNT] = action_audit_accounts};
    for (unsigned kind = 0; kind < KEY_FILLER; kind++) {
        client_sweep(client, reads[kind] ? reads[kind] : action_get, kind);
    }
    script_await_answers(world);
}

void script_conclude(struct world *world) {
    world->trace = false;
    for (unsigned host = 0; host < world->host_count; host++) {
        if (world->hosts[host].process) {
            process_kill(world->hosts[host].process, false);
        }
    }
    char cut_short[sizeof world->violation];
    memcpy(cut_short, world->violation, sizeof cut_short);
    *world->violation = 0;
    check_history(world->history);
    world_violation(world, "%s", *cut_short ? cut_short : world->history->bad_answer);
}

void script_free(struct world *world) {
    links_free(world);
    messages_free(world);
    free(world->history->calls);
    world_free(world);
}
