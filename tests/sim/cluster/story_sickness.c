// Stories of promise 6: one node is sick, or all are equally slow.
#include "common/util.h"
#include "tests/sim/cluster/ailments.h"
#include "tests/sim/cluster/faults.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/stories.h"
#include "tests/sim/cluster/survey.h"

enum {
    SET_ASIDE_MS = 15000,
    STEP_MS = 50,
};

struct illness {
    const struct ailment *ailment; // or NULL if nobody is sick
    unsigned host;
    int64_t aside_by_ms; // from when no healthy node may have it in its view
    struct process *healthy[MAX_HOSTS];
    unsigned healthy_count;
};

static void check_healthy(struct world *world, const struct illness *illness,
                          const struct process *process) {
    const char *what = illness->ailment ? illness->ailment->name : "load";
    long long now_ms = world->now_ms;
    enum aside_reason reason = membership_stats(process->membership).aside;
    if (reason) {
        world_violation(world, "a healthy node is set aside (%s): n%u as %s at %lld ms", what,
                        process->host, aside_reason_name(reason), now_ms);
    }
    for (unsigned i = 0; i < illness->healthy_count; i++) {
        if (!survey_sees(process, illness->healthy[i]->host)) {
            world_violation(world, "a healthy node is dropped (%s): n%u by n%u at %lld ms", what,
                            illness->healthy[i]->host, process->host, now_ms);
        }
    }
    if (now_ms >= illness->aside_by_ms && survey_sees(process, illness->host)) {
        world_violation(world, "a sick node is not set aside (%s): n%u has n%u at %lld ms", what,
                        process->host, illness->host, now_ms);
    }
}

static void run_watching(struct world *world, const struct illness *illness, int64_t duration_ms) {
    for (; duration_ms > 0 && !*world->violation; duration_ms -= STEP_MS) {
        world_run(world, MIN_OF(duration_ms, STEP_MS));
        for (unsigned i = 0; i < illness->healthy_count; i++) {
            check_healthy(world, illness, illness->healthy[i]);
        }
    }
}

static struct illness begin_illness(const struct world *world, unsigned sick_host) {
    struct illness illness = {.host = sick_host, .aside_by_ms = INT64_MAX};
    for (unsigned host = 0; host < world->host_count; host++) {
        if (host != sick_host && world->hosts[host].process) {
            illness.healthy[illness.healthy_count++] = world->hosts[host].process;
        }
    }
    return illness;
}

static void suffer(struct world *world, const struct illness *illness, int64_t duration_ms) {
    const struct ailment *ailment = illness->ailment;
    if (!ailment->ill_ms) {
        ailment->strike(world, illness->host);
        run_watching(world, illness, duration_ms / 2);
        // A round needs every member, so one more is the surest way for the sick one to hurt.
        if (world_chance(world, 30)) {
            fault_start(world);
        }
        run_watching(world, illness, duration_ms / 2);
    }
    for (; ailment->ill_ms && duration_ms > 0; duration_ms -= ailment->ill_ms + ailment->well_ms) {
        ailment->strike(world, illness->host);
        run_watching(world, illness, ailment->ill_ms);
        ailment_cure(world, illness->host);
        run_watching(world, illness, ailment->well_ms);
    }
}

static void set_terms(struct world *world, const struct illness *illness, bool newcomer) {
    struct history *history = world->history;
    const struct ailment *ailment = illness->ailment;
    history->always_answers = true;
    history->slowest_ms = SILENT_FAILOVER_MS + (world->quorum ? QUORUM_LEASE_MS : 0);
    // A slow node answers late until it is set aside. A transaction asks it three times, to take
    // its keys, use them and let go, and any request may be waiting for that.
    history->slowest_ms += 3 * ailment->delay_ms;
    history->ttl_error_ms += 2 * ailment->delay_ms;
    history->has_lossy_member = ailment->bearable && ailment->of_network;
    script_excuse(world, illness->host);
    script_risk_one(world);
    // A node that cannot reach anybody serves alone. If it has no clients, it breaks no promise,
    // unless it is cut off again with writes in flight: those then run on both sides.
    bool alone = !world->quorum && (ailment->cuts_off || (newcomer && ailment->of_network));
    if (alone && newcomer && !ailment->cuts_off) {
        world->hosts[illness->host].shunned = true;
        history_open(history, WINDOW_MERGING);
    } else if (alone) {
        history_open(history, WINDOW_PARTITION)->healed_ms = world->now_ms;
    }
}

static void tell_illness(struct world *world, unsigned host) {
    struct illness illness = begin_illness(world, host);
    illness.ailment = ailment_draw(world);
    bool newcomer = !world->hosts[host].process;
    world->subplot = illness.ailment->name;
    world_trace(world, "n%u falls ill: %s", host, illness.ailment->name);
    set_terms(world, &illness, newcomer);
    if (newcomer) {
        process_start(world, host, true);
    }
    if (!illness.ailment->bearable) {
        illness.aside_by_ms = world->now_ms + SET_ASIDE_MS;
    }
    bool lasting = world_chance(world, 40);
    suffer(world, &illness,
           lasting ? SET_ASIDE_MS + world_between(world, 500, 6000)
                   : world_between(world, 1000, 9000));
    ailment_cure(world, host);
    illness.aside_by_ms = INT64_MAX;
    run_watching(world, &illness, 2000);
    script_settle(world);
    world->hosts[host].shunned = false;
}

void tell_sick_member(struct world *world) {
    tell_illness(world, survey_pick(world)->host);
}

void tell_sick_newcomer(struct world *world) {
    // With a quorum every host is taken.
    if (world->quorum) {
        process_leave(survey_pick(world));
        script_settle(world);
    }
    unsigned host = 0;
    while (host + 1 < world->host_count && world->hosts[host].process) {
        host++;
    }
    tell_illness(world, host);
}

// Newcomers that reach each other well outnumber the members.
void tell_new_rack(struct world *world) {
    struct illness illness = begin_illness(world, MAX_HOSTS);
    while (2 * illness.healthy_count >= world->host_count && !*world->violation) {
        process_leave(survey_pick(world));
        script_settle(world);
        illness = begin_illness(world, MAX_HOSTS);
    }
    illness.ailment = ailment_named("large packets lost");
    world->has_racks = true;
    for (unsigned host = 0; host < world->host_count; host++) {
        if (!world->hosts[host].process) {
            illness.host = host;
            set_terms(world, &illness, true);
            world->hosts[host].trouble.in_far_rack = true;
            process_start(world, host, true);
        }
    }
    run_watching(world, &illness, world_between(world, 3000, 9000));
    for (unsigned host = 0; host < world->host_count; host++) {
        ailment_cure(world, host);
    }
    run_watching(world, &illness, 2000);
    script_settle(world);
    for (unsigned host = 0; host < world->host_count; host++) {
        world->hosts[host].shunned = false;
    }
}

// Every worker is slower than one would be set aside for, if the others were quick.
void tell_load(struct world *world) {
    struct illness nobody = begin_illness(world, MAX_HOSTS);
    world->history->always_answers = true;
    world->weather.lag_ms = world_between(world, 60, 300);
    world->history->ttl_error_ms += 4 * world->weather.lag_ms;
    world_trace(world, "load makes turns up to %lld ms late", (long long)world->weather.lag_ms);
    run_watching(world, &nobody, world_between(world, 4000, 10000));
    if (world_chance(world, 30)) {
        fault_start(world);
    }
    run_watching(world, &nobody, world_between(world, 4000, 10000));
    world->weather.lag_ms = 0;
    run_watching(world, &nobody, 1000);
}
