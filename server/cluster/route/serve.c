// The owner's side of an operation.
#include "server/cluster/route/serve.h"

#include "common/glimpse.h"
#include "common/prefetch.h"
#include "common/util.h"
#include "server/cluster/route/attempt.h"
#include "server/cluster/route/group.h"
#include "server/cluster/route/holding.h"
#include "server/cluster/route/outcome.h"
#include "server/cluster/slots/room.h"
#include "server/cluster/slots/sample.h"

void serve_keep_value(struct router *router, struct op *op, struct bytes value) {
    uint8_t *copy = value.size ? blob_take(&router->blobs, value.size, &op->result.holder) : NULL;
    if (copy) {
        memcpy(copy, value.data, value.size);
    } else if (value.size) {
        op->result.status = OP_NO_MEMORY;
    }
    op->result.value = bytes_of(copy, copy ? value.size : 0);
}

void serve_question(struct router *router, struct op *op) {
    struct buf answer = {0};
    router->channels->io->answer(router->channels->io->context, op->value, &answer);
    if (answer.failed) {
        op->result.status = OP_NO_MEMORY;
    } else {
        serve_keep_value(router, op, buf_bytes(&answer));
    }
    buf_free(&answer);
}

void serve_prepare(struct router *router, struct op *op) {
    for (size_t i = 0; i <= op->group_rest; i++) {
        op[i].key.slot = op->key.slot;
        op[i].key.hash = store_hash(router->store, op[i].key.bytes);
    }
}

void serve_prefetch(struct router *router, struct op *const *ops, size_t count) {
    struct slots *slots = router->slots;
    const struct store_key *keys[SERVE_BATCH];
    const struct store_key *written[SERVE_BATCH];
    size_t local = 0;
    size_t writes = 0;
    for (size_t i = 0; i < count; i++) {
        const struct store_key *key = &ops[i]->key;
        keys[local] = key;
        bool open = slot_is_open(slots, key->slot);
        local += open;
        if (open && op_row(ops[i])->writes) {
            written[writes++] = key;
            prefetch_to_write(&slots->all[key->slot]);
            __builtin_prefetch(&slots->receipts.tables[key->slot]);
        }
    }
    if (!local) {
        return;
    }
    // A miss returns the slot's stand-in version.
    for (uint64_t absent = store_prefetch(router->store, keys, local); absent;
         absent &= absent - 1) {
        __builtin_prefetch(&slots->all[keys[__builtin_ctzll(absent)]->slot]);
    }
    store_prefetch_writes(router->store, written, writes);
    for (size_t i = 0; router->writes.enabled && i < writes; i++) {
        receipts_prefetch(&slots->receipts, written[i]->slot);
    }
}

static void replicate(struct exec *exec, const struct store_key *key, const struct item *item) {
    turn_note_bytes(run_of(exec)->router->turn, item ? item->value.size : 0);
    change_item(&run_of(exec)->change, key, item);
}

static void replicate_patch(struct exec *exec, const struct store_key *key, const struct item *item,
                            const struct patch *patch) {
    struct change *change = &run_of(exec)->change;
    if (item->object || change_may_patch(change, item, patch->base_expire_ms)) {
        change_patch(change, key, item, patch->base_version, patch->changes, patch->offset,
                     patch->moved_from);
    } else {
        replicate(exec, key, item);
    }
}

static void replicate_heat(struct exec *exec, const struct store_key *key, enum store_found hit) {
    change_heat(&run_of(exec)->change, key, hit);
}

static bool has_room(struct exec *exec, const struct store_key *key, const struct item *item) {
    const struct change *change = &run_of(exec)->change;
    struct item old;
    struct growth growth = {0};
    growth_add(&growth, key, store_peek(exec->store, key, exec->now_ms, &old) ? &old : NULL, item);
    return room_admits(change->replicator->slots, change->slot, &growth, run_of(exec)->is_admitted);
}

static void flush(struct exec *exec, unsigned db_mask, int64_t flush_at_ms) {
    change_flush(&run_of(exec)->change, db_mask, flush_at_ms);
}

static bool copies_have_room(const struct slot *slot, const struct op *op) {
    size_t most_bytes =
        CHANNEL_BACKLOG_BYTES + (route_of(op)->for_peer ? group_resend_bytes(op) : 0);
    for (unsigned i = 0; i < slot->copy_count; i++) {
        const struct channel *channel = slot->copies[i].channel;
        if (!channel_has_room(channel, most_bytes) || !room_window_is_open(channel)) {
            return false;
        }
    }
    return true;
}

static void run_init(struct run *run, struct router *router, const struct op *op) {
    struct slot *slot = &router->slots->all[op->key.slot];
    const struct node_config *config = router->turn->config;
    *run = (struct run){
        .exec = {.store = router->store,
                 .blobs = &router->blobs,
                 .random = &router->turn->rng,
                 .is_upgrading = router->slots->is_upgrading,
                 .now_ms = router->turn->now_ms,
                 .max_value_bytes = router->slots->is_upgrading ? config->usual_value_bytes
                                                                : config->max_value_bytes,
                 .usual_value_bytes = config->usual_value_bytes,
                 .room_bytes = route_of(op)->room_bytes,
                 .version = &run->change.version,
                 .absent_version = &slot->lineage.last_removal,
                 .flush_at_ms = &slot->lineage.flush_at_ms,
                 .replicate = replicate,
                 .replicate_heat = replicate_heat,
                 .replicate_patch = replicate_patch,
                 .flush = flush,
                 .run_procedure = attempt_run_procedure,
                 .run_hold = holding_run},
        .router = router,
        .head = op,
        .change = {.replicator = router->replicator, .slot = slot, .number = op->key.slot},
    };
}

static bool is_procedure(const struct op *op) {
    return op_row(op)->is_procedure;
}

// Returns OP_OK if no transaction is in the way of the group.
static enum op_status check_holds(struct run *run, struct op *op, int64_t *pause_ms) {
    enum op_status status = OP_OK;
    for (size_t i = 0; i <= op->group_rest && status == OP_OK; i++) {
        status = holding_check(run, &op[i], pause_ms);
    }
    run->exec.will_change = op->hold ? holding_will_change : NULL;
    run->exec.defers_expiry = op->hold != 0;
    return status;
}

static enum bounce execute(struct run *run, struct op *op) {
    if (holding_applies(run->router->slots, op)) {
        int64_t pause_ms = 0;
        enum op_status status = check_holds(run, op, &pause_ms);
        if (status != OP_OK) {
            group_set_status(op, status);
            op->result.number = pause_ms;
            return pause_ms ? BOUNCE_HELD : BOUNCE_NONE;
        }
    }
    return group_has(op, is_procedure) ? attempt_run(run, op) : run_ops(run, op);
}

static void await_copies(struct router *router, const struct slot *slot, struct op *op) {
    for (unsigned i = 0; i < slot->copy_count; i++) {
        acks_await(router, slot->copies[i].channel, op);
    }
}

static enum bounce bounce_and_hurry(struct router *router, unsigned number) {
    router->replicator->has_queued |= slots_want(router->slots, number);
    return BOUNCE_BUSY;
}

static enum bounce serve_read(struct router *router, struct op *op) {
    struct run run;
    run_init(&run, router, op);
    change_flush_if_due(router->replicator, op->key.slot);
    enum bounce bounce = execute(&run, op);
    change_replicate(&run.change);
    if (!bounce && route_of(op)->hints & HINT_AFTER_WRITE) {
        await_copies(router, run.change.slot, op);
    }
    return bounce;
}

static uint64_t writer_for(const struct router *router, const struct op *op) {
    const struct op_route *route = route_of(op);
    return route->for_peer ? writer_of(route->channel->peer_id, route->channel->number)
                           : writer_of(router->turn->config->id, router->turn->worker);
}

// A copy that is being refreshed may lack the first run, and could be promoted so. Any other that
// could has it, or has it queued.
static enum bounce serve_again(struct router *router, struct op *op,
                               const struct receipt *receipt) {
    const struct slot *slot = &router->slots->all[op->key.slot];
    for (unsigned i = 0; i < slot->copy_count; i++) {
        if (slot->copies[i].is_refreshing) {
            return bounce_and_hurry(router, op->key.slot);
        }
    }
    outcome_decode(router, receipt, op);
    if (op->result.status == OP_NEEDS_COORDINATOR) {
        return BOUNCE_COORDINATE;
    }
    await_copies(router, slot, op);
    return BOUNCE_NONE;
}

// A write can lie in a socket while its sender gives up on it, or has it run elsewhere. Its receipt
// may be gone by the time that it arrives, but then a round has passed, or the watermark. If its
// sender still wants it, it comes again.
static bool may_be_obsolete(const struct router *router, const struct op *op, struct write_id id) {
    return route_of(op)->for_peer &&
           (route_of(op)->round < router->slots->round_number ||
            id.sequence < watermarks_get(&router->slots->receipts.watermarks, id.writer));
}

static enum bounce run_write(struct router *router, struct op *op, struct write_id id) {
    struct run run;
    run_init(&run, router, op);
    const struct slot *slot = run.change.slot;
    change_flush_if_due(router->replicator, op->key.slot);
    change_begin(&run.change, router->replicator, op->key.slot);
    run.change.origin = op->origin;
    run.exec.has_room = room_is_limited(router->slots, slot) ? has_room : NULL;
    uint64_t version = slot->lineage.version;
    enum bounce bounce = execute(&run, op);
    bool changed = slot->lineage.version != version;
    // Even a write that changed nothing waits, since its result may rest on one not yet copied. It
    // need not wait for its own receipt, which any later change will follow.
    if (!bounce && !changed && (group_changes_data(op) || route_of(op)->hints & HINT_AFTER_WRITE)) {
        await_copies(router, slot, op);
    }
    // One that its client's node is to run must not also run here, should it come again.
    if ((!bounce || bounce == BOUNCE_COORDINATE) && id.sequence &&
        (route_of(op)->for_peer || slot->copy_count)) {
        change_receipt(&run.change, id, outcome_encode(router, op));
    }
    change_replicate(&run.change);
    if (changed) {
        await_copies(router, slot, op);
    }
    return bounce;
}

static enum bounce serve_write(struct router *router, struct op *op) {
    struct receipts *receipts = &router->slots->receipts;
    struct write_id id = {writer_for(router, op), route_of(op)->sequence};
    if (!copies_have_room(&router->slots->all[op->key.slot], op)) {
        return BOUNCE_BUSY;
    }
    if (!id.sequence) {
        return run_write(router, op, id);
    }
    if (may_be_obsolete(router, op, id)) {
        return BOUNCE_BUSY;
    }
    if (!route_of(op)->for_peer) {
        watermarks_raise(&receipts->watermarks, id.writer, router->writes.watermark,
                         router->turn->now_ms);
    }
    struct receipt receipt = {.id = id};
    if (receipts_find(receipts, op->key.slot, &receipt, router->turn->now_ms)) {
        return serve_again(router, op, &receipt);
    }
    if (route_of(op)->hints & HINT_MUST_HAVE_RUN) {
        group_set_status(op, OP_OUTCOME_UNKNOWN);
        return BOUNCE_NONE;
    }
    return run_write(router, op, id);
}

// Once the owner has the merge's result, only writes need wait for the copies to get it. Before
// that, any item may turn out to be stale, but a miss is always a safe answer.
static enum bounce serve_merging(struct router *router, struct op *op) {
    if (router->slots->all[op->key.slot].merge_stage == MERGE_CONFIRMING && !group_writes(op)) {
        return serve_read(router, op);
    }
    enum bounce bounce = bounce_and_hurry(router, op->key.slot);
    if (route_of(op)->hints & HINT_IMPATIENT && !group_changes_data(op)) {
        struct run run;
        run_init(&run, router, op);
        run.exec.sees_nothing = true;
        bounce = execute(&run, op);
    }
    return bounce;
}

static enum bounce serve_locked(struct router *router, struct op *op) {
    unsigned status = slot_status(router->slots, op->key.slot);
    if ((status & STATUS_ROLE) != SLOT_OWNER) {
        return BOUNCE_ELSEWHERE;
    }
    if (!router->serving) {
        return BOUNCE_BUSY;
    }
    if (status & STATUS_OPEN) {
        return group_writes(op) ? serve_write(router, op) : serve_read(router, op);
    }
    bool merging = router->slots->all[op->key.slot].merge_stage != MERGE_NONE;
    return merging ? serve_merging(router, op) : BOUNCE_BUSY;
}

static void sample(struct router *router, const struct op *op) {
    router->ops_until_sample = (unsigned)rng_below(&router->turn->rng, 2 * SAMPLE_MEAN_GAP - 1);
    if (op_row(op)->is_lookup && op->result.status == OP_OK) {
        sample_hit(router->replicator, &op->key);
    }
}

// Under the same hold of the lock as the read, so that no change falls between the two.
static void note_readers(struct router *router, const struct op *op) {
    const struct op_route *route = route_of(op);
    uint64_t member = route->for_peer ? route->channel->peer_id : router->turn->config->id;
    for (size_t i = 0; i <= op->group_rest; i++) {
        if (op[i].options & OP_TRACKED && op_has_key(&op[i])) {
            readers_add(&router->slots->readers, &op[i].key, member);
        }
    }
}

// Whether serve_read would do nothing but look at one item.
static bool may_glance(const struct router *router, const struct op *op) {
    return router->turn->config->worker_count > 1 && router->serving && router->ops_until_sample &&
           !op->group_rest && !op->hold && !(op->options & OP_TRACKED) &&
           !(route_of(op)->hints & HINT_AFTER_WRITE) && exec_takes_glance(op);
}

// The slot's status and lineage change only under its lock, so the glance vouches for them too.
// Returns false if the operation needs the lock after all.
static bool serve_unlocked(struct router *router, struct op *op, enum bounce *bounce) {
    const struct slots *slots = router->slots;
    const struct lineage *lineage = &slots->all[op->key.slot].lineage;
    struct store_glance glance;
    if (!store_glance_begin(router->store, &op->key, !(op->options & OP_PEEK), &glance)) {
        return false;
    }
    bool is_plain =
        (slot_status(slots, op->key.slot) & (STATUS_OPEN | STATUS_HELD)) == STATUS_OPEN &&
        !(slots->has_delayed_flushes && glimpse_word(&lineage->flush_at_ms));
    uint64_t absent_version = glance.is_found ? 0 : glimpse_word(&lineage->last_removal);
    if (!is_plain ||
        !store_glance_end(router->store, op->key.slot, router->turn->now_ms, &glance)) {
        return false;
    }
    struct run run;
    run_init(&run, router, op);
    run.exec.glance = &glance;
    run.exec.absent_version = &absent_version;
    *bounce = run_ops(&run, op);
    router->ops_until_sample--;
    return true;
}

enum bounce serve(struct router *router, struct op *op) {
    enum bounce bounce = BOUNCE_NONE;
    if (may_glance(router, op) && serve_unlocked(router, op, &bounce)) {
        return bounce;
    }
    store_lock(router->store, op->key.slot);
    bounce = serve_locked(router, op);
    if (!bounce && (op->options & OP_TRACKED || op->group_rest)) {
        note_readers(router, op);
    }
    if (!bounce && router->ops_until_sample-- == 0) {
        sample(router, op);
    }
    store_unlock(router->store, op->key.slot);
    return bounce;
}
