// Draws a world, fills its cache, tells a story and checks what came of it.
#include "tests/sim/cluster/run.h"

#include "common/util.h"
#include "tests/sim/cluster/actions.h"
#include "tests/sim/cluster/caches.h"
#include "tests/sim/cluster/collections.h"
#include "tests/sim/cluster/faults.h"
#include "tests/sim/cluster/messages.h"
#include "tests/sim/cluster/stories.h"
#include "tests/sim/cluster/survey.h"
#include "tests/sim/cluster/transactions.h"

#include <inttypes.h>

enum {
    ROOMY_BYTES = 8 << 20,
    TINY_BYTES = 128 << 10,
    DOOMED_PER_TINY_STORE = 110, // about what one holds
};

// Returns how many processes there are at first.
static unsigned draw_cluster(struct world *world, const struct story *story) {
    int64_t most = world_chance(world, 50) ? 7 : 5;
    unsigned count = (unsigned)world_between(world, MAX_OF(story->copies, story->nodes), most);
    // A quorum is more than half of all the nodes that there will ever be.
    world->host_count = story->quorum ? count : count + 2;
    world->saves = story->saves || world_chance(world, 10);
    world->quorum = world->quorum_option = story->quorum ? count / 2 + 1 : 0;
    world->shape.copies = (unsigned)world_between(world, story->copies, 3);
    world->shape.slot_count = 1U << world_between(world, 3, 6);
    world->shape.labels_per_weight = 8;
    world->most_workers = MAX_WORKERS;
    world->zones = world_chance(world, 20);
    return count;
}

static void draw_weather(struct world *world, const struct story *story) {
    static const int64_t delays_ms[] = {0, 1, 5, 30};
    world->weather.delay_ms = delays_ms[world_between(world, story->has_bulk, story->calm ? 2 : 3)];
    if (!story->calm && world_chance(world, 50)) {
        world->weather.loss_percent = (unsigned)world_between(world, 1, 10);
        world->weather.duplicate_percent = (unsigned)world_between(world, 0, 10);
    }
    for (unsigned host = 0; world_chance(world, 70) && host < world->host_count; host++) {
        world->hosts[host].skew_ms = world_between(world, -3600000, 3600000);
        world->hosts[host].drift_ppm = world_between(world, -500, 500);
    }
    // An expiry time is off by up to one trip for each node that it passes through.
    world->history->ttl_error_ms = 50 + 10 * world->weather.delay_ms;
}

// A tiny store cannot hold a slot that fills the window for copying, so a run has one or the other.
static void draw_keys(struct world *world, const struct story *story, unsigned nodes) {
    struct key_counts counts = {.doomed = 32};
    world->memory_bytes = ROOMY_BYTES;
    if (!story->has_bulk && world_chance(world, story->full ? 80 : 35)) {
        world->history->evicts = true;
        // Half the time something is pinned. One node then has room for all but the doomed and the
        // fillers, as a cluster that shrinks to one needs.
        world->eviction = world_chance(world, 50) ? world_between(world, 1, 2) : STORE_EVICT_ALL;
        world->memory_bytes = (size_t)(world->eviction ? 2 : 1) * TINY_BYTES;
        world->shape.slot_count = MIN_OF(world->shape.slot_count, 32);
        counts.doomed = DOOMED_PER_TINY_STORE * nodes / MIN_OF(world->shape.copies, nodes);
        counts.filler = counts.doomed / 2;
    } else if (story->has_bulk || world_chance(world, 35)) {
        counts.bulk = (unsigned)world_between(world, 80, story->has_bulk ? 300 : 160);
    }
    keys_make(world, counts);
}

static void fill(struct world *world) {
    struct client *client = clients_connect(survey_pick(world));
    client_sweep(client, action_store, KEY_DOOMED);
    client_sweep(client, action_store, KEY_BULK);
    client_sweep(client, action_store, KEY_COLD);
    client_sweep(client, action_set_twins, KEY_TWIN);
    client_sweep(client, action_store, KEY_HOT);
    client_sweep(client, action_restore, KEY_OBJECT);
    action_open_accounts(client, NO_KEY);
    script_await_answers(world);
}

static void begin(struct world *world, const struct story *story) {
    static const char *const fullness[] = {", full", ", full, --eviction expiring",
                                           ", full, --eviction none"};
    unsigned count = draw_cluster(world, story);
    draw_weather(world, story);
    draw_keys(world, story, count);
    world_trace(world,
                "%s: %u nodes, %u copies, quorum %u, %u slots, delay %" PRId64
                " ms, loss %u%%, %u keys%s",
                story->name, count, world->shape.copies, world->quorum, world->shape.slot_count,
                world->weather.delay_ms, world->weather.loss_percent, world->keys->first[KEY_KINDS],
                world->history->evicts ? fullness[world->eviction] : "");
    clients_start(world);
    messages_start(world);
    for (unsigned i = 0; i < count; i++) {
        fault_start(world);
        world_run(world, world_between(world, 0, 300));
    }
    script_settle(world);
    fill(world);
    // The others run with no tracking, whose pings could hide a fault of an idle channel.
    if (world_chance(world, 50)) {
        caches_start(world);
    }
    clients_set_pace(world, PACE_MS);
    world_run(world, world_between(world, 200, 1500));
}

// Once all is well again every promise holds, whatever the story has excused.
static void wind_down(struct world *world) {
    script_settle(world);
    world_run(world, 500);
    clients_set_pace(world, 0);
    script_await_answers(world);
    // A pipeline of large values takes a round trip for each.
    world->history->slowest_ms = 0;
    script_read_all(world);
    script_settle(world);
}

struct outcome run_seed(uint64_t seed, bool trace, unsigned sabotage) {
    const struct story *story = story_for(seed);
    struct world world = {.rng = {seed}, .trace = trace, .sabotage = sabotage};
    struct history history = {.world = &world};
    world.history = &history;
    begin(&world, story);
    if (!*world.violation) {
        story->tell(&world);
    }
    wind_down(&world);
    script_conclude(&world);
    struct outcome outcome = {.subplot = world.subplot ? world.subplot : "",
                              .digest = history_digest(&history),
                              .calls = history.count};
    memcpy(outcome.violation, world.violation, sizeof outcome.violation);
    script_free(&world);
    return outcome;
}
