// Random schedules of every fault at once. Nobody may be dropped early, and all must end agreed.
#include "tests/sim/membership/scenario.h"

enum {
    MAX_NODES = 9,
    SAMPLE_MS = 10,
    STEPS = 25,
    PROBATION_LIMIT_MS = 90 * 1000,
    CLEAR_MS = 150, // a way that is open this long lets a round of probes through
};

// When each pair's direct way opened, and the last time that it had been open for long enough.
struct watch {
    int64_t open_since_ms[MAX_NODES][MAX_NODES];
    int64_t clear_ms[MAX_NODES][MAX_NODES];
};

static bool runs(const struct world *world, unsigned node) {
    return world->nodes[node].membership && world->now_ms >= world->nodes[node].paused_until_ms;
}

static void run_watched(struct world *world, int64_t duration_ms) {
    struct watch *watch = world->context;
    for (; duration_ms > 0; duration_ms -= SAMPLE_MS) {
        for (unsigned pair = 0; pair < world->count * world->count; pair++) {
            unsigned a = pair / world->count;
            unsigned b = pair % world->count;
            if (!runs(world, a) || !runs(world, b) || world->links[pair] ||
                world->links[b * world->count + a]) {
                watch->open_since_ms[a][b] = world->now_ms + SAMPLE_MS;
            } else if (world->now_ms - watch->open_since_ms[a][b] >= CLEAR_MS) {
                watch->clear_ms[a][b] = world->now_ms;
            }
        }
        world_run(world, SAMPLE_MS);
    }
}

static bool is_aside(const struct world *world, unsigned node) {
    const struct membership *membership = world->nodes[node].membership;
    return membership && membership_stats(membership).aside;
}

static bool is_any_aside(const struct world *world) {
    for (unsigned node = 0; node < world->count; node++) {
        if (is_aside(world, node)) {
            return true;
        }
    }
    return false;
}

// A lost ping can start the count before the fault does, but never by as much as would let a
// lease outlive the drop.
static void check_drop(struct world *world, unsigned by, unsigned dropped) {
    const struct watch *watch = world->context;
    int64_t least_ms =
        world->loss_percent ? MEMBERSHIP_LEASE_MS : MEMBERSHIP_SILENCE_MS - 2 * world->max_delay_ms;
    int64_t silent_ms = world->now_ms - watch->clear_ms[by][dropped];
    // With loss, a way that opens for the last few rounds may let none of them through.
    bool just_opened =
        world->loss_percent && world->now_ms - watch->open_since_ms[by][dropped] < 600;
    // One that has set itself aside, as for flapping, has given its lease up.
    CHECK(silent_ms >= least_ms || just_opened || is_aside(world, dropped));
}

static void restart(struct world *world, unsigned node) {
    world_kill(world, node);
    world->nodes[node].skew_ms = (int64_t)rng_below(&world->rng, 2000000) - 1000000;
    world_start(world, node, (int)((node + 1) % world->count));
}

static void inject(struct world *world) {
    unsigned node = (unsigned)rng_below(&world->rng, world->count);
    unsigned other = (unsigned)rng_below(&world->rng, world->count);
    struct sim_node *chosen = &world->nodes[node];
    switch (rng_below(&world->rng, 9)) {
    case 0:
        world_kill(world, node);
        world_close_link(world, other, chosen->config.self.id);
        break;
    case 1:
        if (runs(world, node)) {
            membership_depart(chosen->membership, world_clock(world, node));
            world_kill(world, node);
        }
        break;
    case 2:
    case 3:
        restart(world, node);
        break;
    case 4:
        chosen->paused_until_ms =
            chosen->membership ? world->now_ms + (int64_t)rng_below(&world->rng, 4000) : 0;
        break;
    case 5:
        scenario_split(world, node, LINK_CUT, other % 2 ? LINK_CUT : LINK_OPEN);
        break;
    case 6:
        world_link(world, node, other, other % 2 ? LINK_CUT : LINK_NO_UDP);
        break;
    default:
        world_heal(world);
    }
}

SCENARIO(any_schedule_is_safe_and_ends_in_one_view, 60) {
    struct world *world = world_formed(scenario_size(seed, 2, MAX_NODES), seed);
    struct watch watch = {0};
    world->context = &watch;
    world->on_live_drop = check_drop;
    world->loss_percent = seed % 2 ? 10 : 0;
    world->duplicate_percent = 5;
    world->max_delay_ms = 1 + (unsigned)rng_below(&world->rng, 20);
    for (int i = 0; i < STEPS; i++) {
        run_watched(world, (int64_t)rng_below(&world->rng, i % 2 ? 100 : 2000));
        inject(world);
    }
    world_heal(world);
    for (unsigned i = 0; i < world->count; i++) {
        world->nodes[i].paused_until_ms = 0;
        if (!world->nodes[i].membership) {
            restart(world, i);
        }
    }
    run_watched(world, 3000);
    for (int64_t waited_ms = 0; is_any_aside(world) && waited_ms < PROBATION_LIMIT_MS;
         waited_ms += 1000) {
        run_watched(world, 1000);
        run_watched(world, is_any_aside(world) ? 0 : 1000);
    }
    CHECK(world_agrees(world, 0, world->count));
    uint64_t views = scenario_views(world);
    run_watched(world, 2500);
    CHECK(scenario_views(world) == views);
    world->context = NULL;
    return world;
}

static uint64_t trace_of(uint64_t seed) {
    struct world *world = any_schedule_is_safe_and_ends_in_one_view_once(seed);
    uint64_t trace = world->trace;
    world_free(world);
    return trace;
}

static void a_seed_replays_exactly(void) {
    uint64_t seed = unit_seed();
    uint64_t trace = trace_of(seed);
    CU_ASSERT(trace_of(seed + 1) != trace);
    CU_ASSERT(trace_of(seed) == trace);
}

UNIT_MAIN("membership schedules", UNIT(any_schedule_is_safe_and_ends_in_one_view),
          UNIT(a_seed_replays_exactly))
