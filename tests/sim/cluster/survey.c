// Questions about all processes at once.
#include "tests/sim/cluster/survey.h"

#include "server/cluster/node_private.h"
#include "tests/sim/cluster/process.h"

#include <xxhash.h>

enum {
    SETTLE_STEP_MS = 50,
    SETTLE_LIMIT_MS = 30000
};

unsigned survey_running(const struct world *world) {
    unsigned count = 0;
    for (unsigned host = 0; host < world->host_count; host++) {
        count += world->hosts[host].process != NULL;
    }
    return count;
}

struct process *survey_pick(struct world *world) {
    struct process *picked = NULL;
    for (unsigned host = 0, seen = 0; host < world->host_count; host++) {
        struct process *process = world->hosts[host].process;
        if (process && !process->paused && !process->leaving && !rng_below(&world->rng, ++seen)) {
            picked = process;
        }
    }
    return picked;
}

bool survey_one_ring(const struct world *world) {
    bool one = true;
    uint64_t checksum = 0;
    for (unsigned host = 0; one && host < world->host_count; host++) {
        if (world->hosts[host].process) {
            struct view *view = node_view(world->hosts[host].process->node);
            one = view && view->count == survey_running(world) &&
                  (!checksum || checksum == view->checksum);
            checksum = view ? view->checksum : 0;
            view_release(view);
        }
    }
    return one;
}

static struct node_stats stats_of(const struct process *process) {
    struct node_stats stats;
    node_read_stats(process->node, &stats);
    return stats;
}

static bool is_settled(const struct world *world) {
    bool settled = survey_one_ring(world);
    for (unsigned host = 0; settled && host < world->host_count; host++) {
        const struct process *process = world->hosts[host].process;
        settled = !process || (!process->leaving && !process->paused && stats_of(process).settled);
    }
    return settled;
}

void survey_settle(struct world *world) {
    for (int64_t waited_ms = 0; !*world->violation; waited_ms += SETTLE_STEP_MS) {
        world_run(world, SETTLE_STEP_MS);
        if (is_settled(world)) {
            world_trace(world, "settled");
            return;
        }
        if (waited_ms > SETTLE_LIMIT_MS) {
            world_violation(world, "stuck: the cluster does not settle");
        }
    }
}

uint64_t survey_slots_received(const struct world *world, const struct process *except) {
    uint64_t count = 0;
    for (unsigned host = 0; host < world->host_count; host++) {
        const struct process *process = world->hosts[host].process;
        count += process && process != except ? stats_of(process).slots_received : 0;
    }
    return count;
}

static enum store_visit add_to_digest(void *context, const struct store_key *key,
                                      const struct item *item) {
    if (!item->expire_ms) {
        uint64_t seed = XXH3_64bits_withSeed(key->bytes.data, key->bytes.size, item->version);
        *(uint64_t *)context += XXH3_64bits_withSeed(item->value.data, item->value.size, seed);
    }
    return STORE_KEEP;
}

static uint64_t slot_digest(const struct process *process, unsigned slot) {
    struct store *store = process->node->store;
    uint64_t digest = process->node->slots.all[slot].lineage.version;
    uint64_t cursor = 0;
    store_lock(store, slot);
    do {
        cursor = store_slot_scan(store, slot, STORE_ALL_DATABASES, cursor,
                                 process_clock_ms(process), add_to_digest, &digest);
    } while (cursor);
    store_unlock(store, slot);
    return digest;
}

void survey_check_copies(struct world *world) {
    for (unsigned slot = 0; slot < world->shape.slot_count; slot++) {
        const struct process *first = NULL;
        for (unsigned host = 0; host < world->host_count; host++) {
            const struct process *process = world->hosts[host].process;
            if (!process || slot_role(&process->node->slots, slot) == SLOT_NONE) {
                continue;
            }
            first = first ? first : process;
            if (slot_digest(first, slot) != slot_digest(process, slot)) {
                world_violation(world, "copies differ: slot %u on n%u and n%u", slot, first->host,
                                host);
            }
        }
    }
}
