// Questions about all processes at once.
#include "tests/sim/cluster/survey.h"

#include "server/cluster/membership/state.h"
#include "server/cluster/node_private.h"
#include "server/cluster/route/op_route.h"
#include "tests/sim/cluster/gossip.h"
#include "tests/sim/cluster/process.h"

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

struct process *survey_pick_other(struct world *world, const struct process *a,
                                  const struct process *b) {
    struct process *process = survey_pick(world);
    while (process == a || process == b) {
        process = survey_pick(world);
    }
    return process;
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

bool survey_is_settled(const struct world *world) {
    bool settled = survey_one_ring(world);
    for (unsigned host = 0; settled && host < world->host_count; host++) {
        const struct process *process = world->hosts[host].process;
        settled = !process || (!process->leaving && !process->paused && stats_of(process).settled);
    }
    return settled;
}

uint64_t survey_slots_received(const struct world *world, const struct process *except) {
    uint64_t count = 0;
    for (unsigned host = 0; host < world->host_count; host++) {
        const struct process *process = world->hosts[host].process;
        count += process && process != except ? stats_of(process).slots_received : 0;
    }
    return count;
}

bool survey_sees(const struct process *process, unsigned host) {
    const struct view *view = process->node->view;
    for (unsigned i = 0; view && i < view->count; i++) {
        if (gossip_host_of(view->members[i].peer_port) == host) {
            return true;
        }
    }
    return false;
}

struct process *survey_owner(const struct world *world, unsigned slot) {
    for (unsigned host = 0; host < world->host_count; host++) {
        struct process *process = world->hosts[host].process;
        if (process && slot_role(&process->node->slots, slot) == SLOT_OWNER) {
            return process;
        }
    }
    return NULL;
}

struct process *survey_pick_copy(struct world *world, unsigned slot, const struct process *except) {
    struct process *picked = NULL;
    for (unsigned host = 0, seen = 0; host < world->host_count; host++) {
        struct process *process = world->hosts[host].process;
        if (process && process != except && slot_role(&process->node->slots, slot) == SLOT_COPY &&
            !rng_below(&world->rng, ++seen)) {
            picked = process;
        }
    }
    return picked;
}

uint64_t survey_rounds(const struct process *process) {
    return process->node->round_status.rounds;
}

bool survey_holds(const struct process *process, unsigned slot) {
    return slot_role(&process->node->slots, slot) != SLOT_NONE;
}

bool survey_any_flapping(const struct world *world) {
    for (unsigned host = 0; host < world->host_count; host++) {
        const struct process *process = world->hosts[host].process;
        if (process && process->membership->aside.failures) {
            return true;
        }
    }
    return false;
}

bool survey_all_hold_slots(const struct world *world) {
    for (unsigned host = 0; host < world->host_count; host++) {
        const struct process *process = world->hosts[host].process;
        if (process && !process->node->slots.held) {
            return false;
        }
    }
    return true;
}

static struct process *find_by_id(const struct world *world, uint64_t id) {
    for (unsigned host = 0; host < world->host_count; host++) {
        if (world->hosts[host].process && world->hosts[host].process->self.id == id) {
            return world->hosts[host].process;
        }
    }
    return NULL;
}

bool survey_find_merge(const struct world *world, unsigned slot, struct process **owner,
                       struct process **donor) {
    for (unsigned host = 0; host < world->host_count; host++) {
        *owner = world->hosts[host].process;
        const struct slot *held = *owner ? &(*owner)->node->slots.all[slot] : NULL;
        for (unsigned i = 0; held && i < held->copy_count; i++) {
            *donor = find_by_id(world, held->copies[i].channel->peer_id);
            if (held->copies[i].merge && *donor) {
                return true;
            }
        }
    }
    return false;
}

bool survey_any_heir_full(const struct world *world) {
    for (unsigned host = 0; host < world->host_count; host++) {
        const struct process *process = world->hosts[host].process;
        for (unsigned number = 0; process && number < world->shape.slot_count; number++) {
            const struct slot *slot = &process->node->slots.all[number];
            for (unsigned i = 0; i < slot->copy_count; i++) {
                if (slot->copies[i].stock.target_stage == TARGET_FULL) {
                    return true;
                }
            }
        }
    }
    return false;
}

bool survey_has_receipt(const struct process *holder, const struct process *asker,
                        const struct op *op) {
    const struct op_route *route = route_of(op);
    if (!route->sequence || route->stage != OP_STAGE_SENT) {
        return false;
    }
    struct receipt receipt = {
        .id = {writer_of(asker->self.id, route->channel->number), route->sequence}};
    return receipts_find(&holder->node->slots.receipts, op->key.slot, &receipt,
                         process_clock_ms(holder));
}

bool survey_any_tombstone(const struct world *world, const struct key *key) {
    struct store_key named = {.bytes = bytes_of_text(key->name), .db = key->db};
    for (unsigned host = 0; host < world->host_count; host++) {
        const struct process *process = world->hosts[host].process;
        struct lineage filter = {
            .last_removal = 1,
            .tombstones = process ? process->node->slots.all[key->slot].lineage.tombstones : NULL};
        if (lineage_has_tombstone(&filter, &named, 0)) {
            return true;
        }
    }
    return false;
}
