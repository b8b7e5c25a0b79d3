// Gives keys to transactions, in the order in which they asked.
#include "server/cluster/route/holding.h"

#include "server/cluster/slots/hold_changes.h"

enum {
    MOST_WAITERS = 1024, // others get a place when one is free
    LEAST_PAUSE_MS = 2,  // it is woken sooner if its turn comes
    MOST_PAUSE_MS = 20,
    LEAST_SILENCE_MS = 50,
};

// Returns the waiter's place, which is `waiter_count` if it has none. Drops those that are gone.
static unsigned place_of(struct hold *hold, const struct wakeup *who, int64_t now_ms) {
    unsigned kept = 0;
    unsigned place = UINT32_MAX;
    for (unsigned i = 0; i < hold->waiter_count; i++) {
        const struct wakeup *each = &hold->waiters[i].who;
        if (each->transaction == who->transaction && each->member == who->member &&
            each->worker == who->worker) {
            place = kept;
        } else if (now_ms - hold->waiters[i].seen_ms > WAITER_LIFE_MS) {
            continue;
        }
        hold->waiters[kept++] = hold->waiters[i];
    }
    hold->waiter_count = kept;
    return MIN_OF(place, kept);
}

// One that has fallen silent may have given up, so it keeps its place but not the key. How soon it
// should ask again depends on the network and the load.
static bool is_next(const struct hold *hold, unsigned place, int64_t now_ms) {
    for (const struct waiter *ahead = hold->waiters; place > 0; ahead++, place--) {
        if (now_ms - ahead->seen_ms <= LEAST_SILENCE_MS + 2 * ahead->gap_ms) {
            return false;
        }
    }
    return true;
}

static void leave_queue(struct hold *hold, unsigned place) {
    if (place < hold->waiter_count) {
        hold->waiter_count--;
        memmove(hold->waiters + place, hold->waiters + place + 1,
                (hold->waiter_count - place) * sizeof *hold->waiters);
    }
}

// Returns the pause: short for those that are next, and longer behind a hold that has lasted.
static int64_t join_queue(struct hold *hold, unsigned place, struct wakeup who, int64_t now_ms) {
    if (place == hold->waiter_count && place < MOST_WAITERS) {
        hold->waiters = must_realloc(hold->waiters, ++hold->waiter_count * sizeof *hold->waiters);
        hold->waiters[place].seen_ms = now_ms;
    }
    if (place < hold->waiter_count) {
        hold->waiters[place] = (struct waiter){who, now_ms, now_ms - hold->waiters[place].seen_ms};
    }
    int64_t held_ms = hold->transaction ? now_ms - hold->taken_ms : 0;
    return MIN_OF(LEAST_PAUSE_MS + place + MAX_OF(held_ms, 0) / 16, MOST_PAUSE_MS);
}

static struct wakeup waiter_for(const struct run *run, const struct op *op) {
    const struct op_route *route = route_of(run->head);
    const struct turn *turn = run->router->turn;
    return (struct wakeup){.member = route->for_peer ? route->channel->peer_id : turn->config->id,
                           .worker = route->for_peer ? route->channel->number : turn->worker,
                           .slot = run->change.number,
                           .transaction = op->hold};
}

static enum op_status check_key(const struct run *run, const struct op *op,
                                const struct store_key *key, int64_t *pause_ms) {
    struct slots *slots = run->router->slots;
    struct hold *hold = holds_find(slots, key);
    bool takes = op->kind == OP_HOLD && !(op->options & OP_IF_PRESENT);
    if (op->hold && hold && hold->transaction == op->hold) {
        return OP_OK;
    }
    if (op->hold && !takes) {
        return OP_HOLD_LOST;
    }
    if (!hold) {
        return OP_OK;
    }
    int64_t now_ms = run->exec.now_ms;
    struct wakeup who = waiter_for(run, op);
    unsigned place = place_of(hold, &who, now_ms);
    // A plain operation is over at once, so it delays nobody by going first.
    bool passes = !hold->transaction && (!takes || is_next(hold, place, now_ms));
    bool yields = takes && op->options & OP_HOLD_POLITE && hold->is_urgent;
    if (passes || yields) {
        leave_queue(hold, place);
    } else if (!(op->options & OP_NO_WAIT)) {
        *pause_ms = join_queue(hold, place, who, now_ms);
    }
    if (passes && !takes) {
        holds_pass_on(run->change.replicator, hold);
    }
    return passes ? OP_OK : OP_HELD;
}

enum op_status holding_check(const struct run *run, const struct op *op, int64_t *pause_ms) {
    *pause_ms = 0;
    enum op_status status = op_has_key(op) ? check_key(run, op, &op->key, pause_ms) : OP_OK;
    if (status == OP_OK && op_row(op)->value_is_key) {
        struct store_key second = op->key;
        second.bytes = op->value;
        second.hash = store_hash(run->exec.store, op->value);
        status = check_key(run, op, &second, pause_ms);
    }
    return status;
}

void holding_run(struct exec *exec, struct op *op) {
    struct run *run = run_of(exec);
    struct slots *slots = run->router->slots;
    if (!op->hold || op->group_rest || op != run->head) {
        op->result.status = OP_INVALID;
        return;
    }
    struct hold *hold = holds_find(slots, &op->key);
    if (op->kind == OP_RELEASE) {
        enum hold_ending ending = op->options & OP_RELEASE_UNDO ? HOLD_UNDO : HOLD_COMMIT;
        op->result.status = change_end_hold(&run->change, hold, ending) ? OP_OK : OP_HOLD_LOST;
        return;
    }
    hold = hold ? hold : holds_add(slots, &op->key);
    if (!hold->transaction) {
        hold_take(slots, hold, op->hold, exec->now_ms);
    }
    hold->member = op->version;
    hold->round = (uint32_t)op->extra;
    hold->expire_ms = exec->now_ms + holding_life_ms(slots->config);
    hold->is_urgent = op->options & OP_HOLD_URGENT;
    change_hold(&run->change, hold);
}

// The mark goes to the copies ahead of the write, in the same frame.
void holding_will_change(struct exec *exec, const struct store_key *key) {
    struct run *run = run_of(exec);
    struct hold *hold = holds_find(run->router->slots, key);
    if (hold && hold->transaction && !hold->is_written) {
        hold_note_write(run->router->slots, hold, exec->now_ms);
        change_hold(&run->change, hold);
    }
}
