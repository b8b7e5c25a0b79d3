// The table of ailments.
#include "tests/sim/cluster/ailments.h"

#include "common/util.h"
#include "tests/sim/cluster/process.h"

static struct trouble *trouble_of(struct world *world, unsigned host) {
    return &world->hosts[host].trouble;
}

static void block_tcp(struct world *world, unsigned host) {
    trouble_of(world, host)->no_tcp = true;
}

static void lose_large(struct world *world, unsigned host) {
    int64_t ways = world_between(world, 1, 3);
    trouble_of(world, host)->large_lost_in = ways & 1;
    trouble_of(world, host)->large_lost_out = ways & 2;
    world_trace(world, "large packets are lost%s%s", ways & 1 ? " in" : "", ways & 2 ? " out" : "");
}

static void lose_between(struct world *world, unsigned host, int64_t least, int64_t most) {
    trouble_of(world, host)->loss_percent = (unsigned)world_between(world, least, most);
    world_trace(world, "%u%% of packets are lost", trouble_of(world, host)->loss_percent);
}

static void lose_some(struct world *world, unsigned host) {
    lose_between(world, host, 5, 20);
}

static void lose_many(struct world *world, unsigned host) {
    lose_between(world, host, 30, 50);
}

static struct trouble *pick_worker(struct world *world, unsigned host) {
    struct trouble *trouble = trouble_of(world, host);
    unsigned workers = world->hosts[host].process->self.workers;
    trouble->worker = (unsigned)world_between(world, 0, workers - 1);
    world_trace(world, "it is worker %u of %u", trouble->worker, workers);
    return trouble;
}

static void stop_worker(struct world *world, unsigned host) {
    pick_worker(world, host)->worker_stopped = true;
}

static void slow_worker(struct world *world, unsigned host) {
    int64_t lag_ms = world_between(world, 200, 700);
    pick_worker(world, host)->worker_lag_ms = lag_ms;
    world_trace(world, "its turns are %lld ms late", (long long)lag_ms);
}

static void stop_process(struct world *world, unsigned host) {
    process_pause(world->hosts[host].process);
}

static void go_offline(struct world *world, unsigned host) {
    world_trace(world, "n%u is offline", host);
    trouble_of(world, host)->offline = true;
}

static void kill_process(struct world *world, unsigned host) {
    process_kill(world->hosts[host].process, false);
}

static const struct ailment AILMENTS[] = {
    {"no TCP", block_tcp, .of_network = true},
    {"large packets lost", lose_large, .of_network = true},
    {"packet loss", lose_some, .bearable = true, .of_network = true, .delay_ms = 1500},
    {"heavy packet loss", lose_many, .of_network = true, .delay_ms = 3000},
    {"a stopped worker", stop_worker, .delay_ms = 0},
    {"a crawling worker", slow_worker, .delay_ms = 700},
    {"stuttering", stop_process, 800, 100, .delay_ms = 800},
    {"flapping by pause", stop_process, 2500, 1000, .delay_ms = 0},
    {"flapping by network", go_offline, 2500, 1000, .of_network = true, .cuts_off = true},
    {"flapping by restart", kill_process, 2500, 1000, .delay_ms = 0},
};

const struct ailment *ailment_draw(struct world *world) {
    return &AILMENTS[world_between(world, 0, COUNT_OF(AILMENTS) - 1)];
}

const struct ailment *ailment_named(const char *name) {
    for (size_t i = 0; i < COUNT_OF(AILMENTS); i++) {
        if (!strcmp(AILMENTS[i].name, name)) {
            return &AILMENTS[i];
        }
    }
    return NULL;
}

void ailment_cure(struct world *world, unsigned host) {
    world_trace(world, "n%u is well", host);
    *trouble_of(world, host) = (struct trouble){0};
    if (world->hosts[host].process) {
        process_resume(world->hosts[host].process);
    } else {
        process_start(world, host, true);
    }
}
