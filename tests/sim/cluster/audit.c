// Looks into the holders' stores.
#include "tests/sim/cluster/audit.h"

#include "common/util.h"
#include "server/cluster/node_private.h"
#include "tests/sim/cluster/collections.h"
#include "tests/sim/cluster/history.h"
#include "tests/sim/cluster/process.h"

#include <stdio.h>

// A walk through the items that `holder` has of a slot, beside those of `other`.
struct walk {
    struct world *world;
    unsigned slot;
    const struct process *holder, *other;
    char *difference;
};

static void differ(const struct walk *walk, const char *what, struct bytes name) {
    (void)snprintf(walk->difference, AUDIT_TEXT_BYTES,
                   "copies differ: slot %u on n%u and n%u, in %s%.*s", walk->slot,
                   walk->holder->host, walk->other->host, what, (int)name.size, name.data);
}

static int64_t world_time(const struct process *process, int64_t time_ms) {
    return time_ms ? process_world_ms(process, time_ms) : 0;
}

static bool same_time(const struct walk *walk, int64_t holders_ms, int64_t others_ms) {
    return !holders_ms == !others_ms &&
           llabs(world_time(walk->holder, holders_ms) - world_time(walk->other, others_ms)) <=
               walk->world->history->ttl_error_ms;
}

static bool may_have_passed(const struct walk *walk, int64_t holders_ms) {
    return holders_ms && world_time(walk->holder, holders_ms) <=
                             walk->world->now_ms + walk->world->history->ttl_error_ms;
}

static const struct lineage *lineage_of(const struct process *process, unsigned slot) {
    return &process->node->slots.all[slot].lineage;
}

static void note_lone_item(const struct walk *walk, const struct store_key *key,
                           const struct item *item) {
    struct world *world = walk->world;
    int number = keys_find(world->keys, key->bytes);
    if (!world->history->evicts) {
        differ(walk, "having ", key->bytes);
    } else if (number >= 0 && slot_role(&walk->holder->node->slots, walk->slot) != SLOT_OWNER) {
        struct call *read =
            history_add_event(world->history, CALL_READ, (unsigned)number, walk->holder->host);
        read->sure = true;
        const struct key *named = &world->keys->all[number];
        read->value = key_is_collection(named) ? collections_read_item(named, item)
                                               : key_read_value(named, item->value);
        read->expire_ms = world_time(walk->holder, item->expire_ms);
        read->token = item->version;
    }
}

static enum store_visit compare_item(void *context, const struct store_key *key,
                                     const struct item *item) {
    const struct walk *walk = context;
    struct store *store = walk->other->node->store;
    struct store_key sought = *key;
    sought.hash = store_hash(store, key->bytes);
    struct item twin;
    if (!store_peek(store, &sought, process_clock_ms(walk->other), &twin)) {
        if (!may_have_passed(walk, item->expire_ms)) {
            note_lone_item(walk, key, item);
        }
    } else if (item->version != twin.version || !bytes_equal(item->value, twin.value) ||
               !item->object != !twin.object ||
               (item->object && !object_equal(item->object, twin.object))) {
        differ(walk, "the value of ", key->bytes);
    } else if (item->flags != twin.flags || item->state != twin.state || item->type != twin.type) {
        differ(walk, "the flags or state of ", key->bytes);
    } else if (!same_time(walk, item->expire_ms, twin.expire_ms)) {
        differ(walk, "the expiry of ", key->bytes);
    }
    return STORE_KEEP;
}

static void compare(struct walk walk) {
    const struct lineage *own = lineage_of(walk.holder, walk.slot);
    const struct lineage *others = lineage_of(walk.other, walk.slot);
    if (own->version != others->version) {
        differ(&walk, "its version", bytes_of_text(""));
    } else if (!same_time(&walk, own->flush_at_ms, others->flush_at_ms)) {
        differ(&walk, "its delayed flush", bytes_of_text(""));
    }
    // A flush that is due waits for the next operation, but no client can see past it.
    unsigned db_mask = STORE_ALL_DATABASES ^ may_have_passed(&walk, own->flush_at_ms) << DB_DELAYED;
    store_lock(walk.holder->node->store, walk.slot);
    store_lock(walk.other->node->store, walk.slot);
    uint64_t cursor = 0;
    do {
        cursor = store_slot_scan(walk.holder->node->store, walk.slot, db_mask, cursor,
                                 process_clock_ms(walk.holder), compare_item, &walk);
    } while (cursor);
    store_unlock(walk.other->node->store, walk.slot);
    store_unlock(walk.holder->node->store, walk.slot);
}

static bool has_role(const struct process *process, unsigned slot, enum slot_role role) {
    return process && slot_role(&process->node->slots, slot) == role;
}

bool audit_copies(struct world *world, char difference[AUDIT_TEXT_BYTES]) {
    *difference = 0;
    // As a promotion would.
    for (unsigned host = 0; host < world->host_count; host++) {
        const struct process *process = world->hosts[host].process;
        if (process) {
            apply_queues_settle_all(&process->node->workers[0]->replicator);
        }
    }
    for (unsigned slot = 0; slot < world->shape.slot_count; slot++) {
        for (unsigned a = 0; a < world->host_count; a++) {
            const struct process *owner = world->hosts[a].process;
            for (unsigned b = 0; has_role(owner, slot, SLOT_OWNER) && b < world->host_count; b++) {
                const struct process *copy = world->hosts[b].process;
                if (has_role(copy, slot, SLOT_COPY)) {
                    compare((struct walk){world, slot, owner, copy, difference});
                    compare((struct walk){world, slot, copy, owner, difference});
                }
            }
        }
    }
    return !*difference;
}
