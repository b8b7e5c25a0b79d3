// The cluster simulator: runs seeds, and fails if a promise is broken.
#include "common/util.h"
#include "tests/sim/cluster/clients.h"
#include "tests/sim/cluster/faults.h"
#include "tests/sim/cluster/links.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/stories.h"
#include "tests/sim/cluster/survey.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>

static const char USAGE[] =
    "usage: sim_cluster [--seed FIRST] [--count N] [--trace] [--replay] [--without SAFEGUARD]\n"
    "  --trace    print every fault, view and call\n"
    "  --replay   run each seed twice, and fail if the runs differ\n"
    "  --without  switch off fencing, pause-check or merge, and succeed only if that is caught\n";

struct settings {
    uint64_t first, count;
    bool trace, replay;
    unsigned sabotage;
};

struct outcome {
    char violation[sizeof((struct world *)0)->violation];
    uint64_t digest;
    size_t calls;
};

// Returns how many processes there are at first.
static unsigned draw_world(struct world *world, const struct story *story) {
    static const int64_t delays_ms[] = {0, 1, 5, 30};
    unsigned count =
        (unsigned)world_between(world, MAX_OF(story->copies, story->quorum ? 3 : 1), 7);
    // A quorum is more than half of all the nodes that there will ever be.
    world->host_count = story->quorum ? count : count + 2;
    world->quorum = story->quorum ? count / 2 + 1 : 0;
    world->shape = (struct ring_shape){(unsigned)world_between(world, story->copies, 3),
                                       1U << world_between(world, 3, 6), 8};
    world->most_workers = MAX_WORKERS;
    world->zones = world_chance(world, 20);
    world->memory_bytes = 4 << 20;
    world->weather.delay_ms = delays_ms[world_between(world, 0, story->calm ? 2 : 3)];
    if (!story->calm && world_chance(world, 50)) {
        world->weather.loss_percent = (unsigned)world_between(world, 1, 10);
        world->weather.duplicate_percent = (unsigned)world_between(world, 0, 10);
    }
    for (unsigned host = 0; world_chance(world, 70) && host < world->host_count; host++) {
        world->hosts[host].skew_ms = world_between(world, -3600000, 3600000);
        world->hosts[host].drift_ppm = world_between(world, -500, 500);
    }
    return count;
}

static void await_answers(struct world *world) {
    for (int64_t waited_ms = 0; !clients_idle(world) && !*world->violation; waited_ms += 100) {
        world_run(world, 100);
        if (waited_ms > 4 * REQUEST_TIMEOUT_MS) {
            world_violation(world, "stuck: a call is never answered");
        }
    }
}

static void conclude(struct world *world, const struct history *history) {
    fault_heal(world);
    world_run(world, 7000);
    while (survey_running(world) < MAX_OF(world->quorum, 1) && !*world->violation) {
        fault_start(world);
        world_run(world, 3000);
    }
    survey_settle(world);
    clients_stop(world);
    await_answers(world);
    if (!*world->violation) {
        clients_call_each_key(survey_pick(world), CALL_GET, 0);
        await_answers(world);
        survey_check_copies(world);
    }
    history_check(history, world);
}

static struct outcome run_seed(uint64_t seed, const struct settings *settings) {
    const struct story *story = story_for(seed);
    struct world world = {.rng = {seed}, .trace = settings->trace, .sabotage = settings->sabotage};
    unsigned count = draw_world(&world, story);
    world_trace(&world,
                "%s: %u nodes, %u copies, quorum %u, %u slots, delay %" PRId64 " ms, loss %u%%",
                story->name, count, world.shape.copies, world.quorum, world.shape.slot_count,
                world.weather.delay_ms, world.weather.loss_percent);
    for (unsigned i = 0; i < count; i++) {
        fault_start(&world);
        world_run(&world, world_between(&world, 0, 500));
    }
    survey_settle(&world);
    // An expiry time is off by up to one trip for each node that it passes through.
    struct history history = {.ttl_error_ms = 50 + 10 * world.weather.delay_ms};
    clients_start(&world, &history);
    clients_call_each_key(survey_pick(&world), CALL_SET, FIRST_COLD_KEY);
    world_run(&world, 500);
    story->tell(&world, &history);
    conclude(&world, &history);

    struct outcome outcome = {.digest = history_digest(&history), .calls = history.count};
    memcpy(outcome.violation, world.violation, sizeof outcome.violation);
    world.trace = false;
    for (unsigned host = 0; host < world.host_count; host++) {
        if (world.hosts[host].process) {
            process_kill(world.hosts[host].process, false);
        }
    }
    links_free(&world);
    world_free(&world);
    free(history.calls);
    return outcome;
}

static unsigned safeguard_named(const char *name) {
    return !strcmp(name, "fencing")       ? SABOTAGE_FENCING
           : !strcmp(name, "pause-check") ? SABOTAGE_PAUSE_CHECK
           : !strcmp(name, "merge")       ? SABOTAGE_MERGE
                                          : 0;
}

static bool parse(int argc, char **argv, struct settings *settings) {
    static const struct option options[] = {{"seed", 1, NULL, 's'},    {"count", 1, NULL, 'c'},
                                            {"trace", 0, NULL, 't'},   {"replay", 0, NULL, 'r'},
                                            {"without", 1, NULL, 'w'}, {0}};
    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        if (option == 's' || option == 'c') {
            *(option == 's' ? &settings->first : &settings->count) = strtoull(optarg, NULL, 10);
        } else if (option == 't' || option == 'r') {
            *(option == 't' ? &settings->trace : &settings->replay) = true;
        } else if (option == 'w' && safeguard_named(optarg)) {
            settings->sabotage = safeguard_named(optarg);
        } else {
            return false;
        }
    }
    return optind == argc && settings->count;
}

int main(int argc, char **argv) {
    struct settings settings = {.first = 1, .count = 1};
    if (!parse(argc, argv, &settings)) {
        (void)fputs(USAGE, stderr);
        return 2;
    }
    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    log_configure(settings.trace ? LOG_LEVEL_DEBUG : LOG_LEVEL_OFF, false);
    printf("seeds %" PRIu64 " to %" PRIu64 "\n", settings.first,
           settings.first + settings.count - 1);
    uint64_t failed = 0;
    size_t calls = 0;
    for (uint64_t seed = settings.first; seed < settings.first + settings.count; seed++) {
        struct outcome outcome = run_seed(seed, &settings);
        if (settings.replay && run_seed(seed, &settings).digest != outcome.digest) {
            (void)snprintf(outcome.violation, sizeof outcome.violation, "the replay differs");
        }
        calls += outcome.calls;
        if (*outcome.violation) {
            printf("seed %" PRIu64 " (%s): %s\n", seed, story_for(seed)->name, outcome.violation);
            failed++;
        }
        if (settings.sabotage && strstr(outcome.violation, "stale read")) {
            return 0;
        }
    }
    printf("%zu calls checked; %" PRIu64 " seeds broke a promise\n", calls, failed);
    return failed || settings.sabotage;
}
