// Starts, pauses and partitions.
#include "tests/sim/cluster/faults.h"

#include "tests/sim/cluster/links.h"
#include "tests/sim/cluster/process.h"
#include "tests/sim/cluster/script.h"
#include "tests/sim/cluster/survey.h"

struct process *fault_start(struct world *world) {
    unsigned first = (unsigned)world_between(world, 0, world->host_count - 1);
    for (unsigned i = 0; i < world->host_count; i++) {
        unsigned host = (first + i) % world->host_count;
        if (!world->hosts[host].process) {
            process_start(world, host, true);
            return world->hosts[host].process;
        }
    }
    return NULL;
}

static void resume(struct world *world, void *subject) {
    (void)world;
    struct process *process = subject;
    if (process->node) {
        process_resume(process);
    }
}

void fault_pause(struct process *process, int64_t duration_ms) {
    process_pause(process);
    world_after(process->world, duration_ms, resume, process);
}

void fault_hold_workers(struct process *process, int64_t duration_ms) {
    world_trace(process->world, "hold the other workers of %s", process->self.name);
    for (unsigned i = 1; i < process->self.workers; i++) {
        process->threads[i].wakes_ms = process->world->now_ms + duration_ms;
    }
}

void fault_separate(struct world *world, const uint8_t *sides, bool one_way) {
    char picture[MAX_HOSTS + 1] = "";
    for (unsigned from = 0; from < world->host_count; from++) {
        picture[from] = (char)('A' + sides[from]);
        for (unsigned to = 0; to < world->host_count; to++) {
            world->blocked[from][to] = one_way ? sides[from] < sides[to] : sides[from] != sides[to];
        }
    }
    world_trace(world, "partition %s%s", picture, one_way ? ", from A to B only" : "");
}

void fault_partition(struct world *world, const struct process *loner, uint8_t *sides) {
    int64_t last_side = !loner && world_chance(world, 30) ? 2 : 1;
    bool one_way = last_side == 1 && world_chance(world, 30);
    uint8_t loner_side = world_chance(world, 50);
    for (unsigned host = 0; host < world->host_count; host++) {
        sides[host] =
            loner ? loner_side ^ (host != loner->host) : world_between(world, 0, last_side);
    }
    fault_separate(world, sides, one_way);
}

void fault_cut_pair(struct world *world) {
    const struct process *a = survey_pick(world);
    const struct process *b = survey_pick(world);
    if (a != b) {
        world->blocked[a->host][b->host] = true;
        world->blocked[b->host][a->host] = world_chance(world, 70);
        world_trace(world, "cut n%u from n%u", a->host, b->host);
    }
}

void fault_stall(const struct process *from, const struct process *to) {
    struct world *world = from->world;
    world_trace(world, "n%u does not hear n%u", to->host, from->host);
    world->hosts[from->host].trouble.unheard = &world->hosts[to->host];
}

void fault_end_stall(const struct process *from) {
    from->world->hosts[from->host].trouble.unheard = NULL;
}

void fault_heal(struct world *world) {
    world_trace(world, "heal");
    memset(world->blocked, 0, sizeof world->blocked);
}

void fault_crash(struct process *process, bool silently) {
    struct world *world = process->world;
    process_kill(process, silently);
    if (world_chance(world, 40)) {
        script_linger(world, 100);
        process_start(world, process->host, true);
    }
}

void fault_strike(struct world *world, struct process *const *spared, unsigned count) {
    struct process *victim = survey_pick(world);
    for (unsigned i = 0; i < count; i++) {
        victim = victim == spared[i] ? NULL : victim;
    }
    int64_t dice = world_between(world, 0, 9);
    if (!victim || dice < 2) {
        fault_start(world);
    } else if (dice < 5) {
        fault_pause(victim, world_between(world, 100, 6000));
    } else if (dice < 8) {
        fault_crash(victim, world_chance(world, 40));
    } else if (dice < 9) {
        process_leave(victim);
    } else {
        links_reset_some(world, 50);
    }
}
