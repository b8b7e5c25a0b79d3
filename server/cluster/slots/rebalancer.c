// The queue of slots that need work.
#include "server/cluster/slots/rebalancer.h"

#include "common/util.h"
#include "server/cluster/slots/copy.h"
#include "server/cluster/slots/handover.h"
#include "server/cluster/slots/merge.h"
#include "server/cluster/slots/promote.h"

#include <assert.h>

enum {
    TURN_BUDGET_BYTES = 64 * 1024,
    STOP_SPREAD_MS = 1000, // between the signals to two nodes that are stopped together
    BESIDE_WANTED = 32,    // routine slots that are active while some are wanted
};

// The order in which slots are worked on.
enum urgency {
    URGENCY_CLOSED, // clients wait for it
    URGENCY_SHORT,  // one more failure could lose it
    URGENCY_MISPLACED,
    URGENCIES,
};

enum activity {
    ACTIVITY_NONE,
    ACTIVITY_ROUTINE,
    ACTIVITY_WANTED, // an operation waits for it
};

static struct slots *slots_of(const struct rebalancer *rebalancer) {
    return rebalancer->replicator->slots;
}

static unsigned slot_count(const struct rebalancer *rebalancer) {
    return slots_of(rebalancer)->config->slot_count;
}

void rebalancer_init(struct rebalancer *rebalancer, struct replicator *replicator,
                     const struct round_history *history) {
    *rebalancer = (struct rebalancer){.replicator = replicator,
                                      .history = history,
                                      .donations = {.replicator = replicator, .history = history}};
    rebalancer->waiting = must_calloc(slot_count(rebalancer), sizeof(uint16_t));
    rebalancer->activity = must_calloc(slot_count(rebalancer), sizeof(uint8_t));
}

void rebalancer_free(struct rebalancer *rebalancer) {
    donations_cancel(&rebalancer->donations);
    free(rebalancer->activity);
    free(rebalancer->waiting);
}

static uint16_t *waiting_at(const struct rebalancer *rebalancer, size_t index) {
    return &rebalancer->waiting[(rebalancer->first_waiting + index) % slot_count(rebalancer)];
}

static void enqueue_if_busy(struct rebalancer *rebalancer, unsigned number) {
    if (slot_status(slots_of(rebalancer), number) & STATUS_BUSY &&
        rebalancer->waiting_count < slot_count(rebalancer)) {
        *waiting_at(rebalancer, rebalancer->waiting_count++) = (uint16_t)number;
    }
}

bool rebalancer_is_idle(const struct rebalancer *rebalancer) {
    return !rebalancer->active_count && !rebalancer->waiting_count &&
           !slots_of(rebalancer)->tainted;
}

void rebalancer_suspend(struct rebalancer *rebalancer) {
    struct slots *slots = slots_of(rebalancer);
    for (size_t i = 0; i < rebalancer->active_count; i++) {
        rebalancer->activity[rebalancer->active[i]] = ACTIVITY_NONE;
        store_lock(slots->store, rebalancer->active[i]);
        handover_suspend(slots, rebalancer->active[i]);
        store_unlock(slots->store, rebalancer->active[i]);
    }
    rebalancer->active_count = rebalancer->waiting_count = 0;
    donations_cancel(&rebalancer->donations);
}

// A diverged owner serves its own side until the round finishes, since the round may yet be given
// up. An outdated one must never serve again.
static void taint(struct slots *slots, unsigned number, enum slot_taint taint,
                  uint64_t finished_id) {
    struct slot *slot = &slots->all[number];
    assert(taint != TAINT_NONE);
    if (taint == TAINT_OUTDATED && slot->taint != TAINT_OUTDATED) {
        slot->outdated_after = finished_id;
        slot->source = 0;
        if (slot_role(slots, number) == SLOT_OWNER) {
            slot_step_down(slots, number, 0);
        }
    }
    slots->tainted += !slot->taint;
    slot->taint = (uint8_t)taint;
    slot_update_rank(slots, number);
}

void rebalancer_agree(struct rebalancer *rebalancer, const struct plan *plan,
                      uint64_t finished_id) {
    struct slots *slots = slots_of(rebalancer);
    apply_queues_settle_all(rebalancer->replicator);
    for (unsigned number = 0; number < slot_count(rebalancer); number++) {
        const struct holding *own = plan_own_holding(plan, number);
        if (!own || own->action == HOLDING_KEEP) {
            continue;
        }
        store_lock(slots->store, number);
        if (own->action == HOLDING_OWN) {
            struct owned_slot owned = owned_slot_of(rebalancer->replicator, plan, number);
            promote_close_for_merge(&owned);
        } else if (own->action == HOLDING_DROP) {
            slot_drop(slots, number);
        } else {
            taint(slots, number, own->taint, finished_id);
        }
        store_unlock(slots->store, number);
    }
}

static enum urgency urgency_of(unsigned status) {
    if (!(status & STATUS_OPEN)) {
        return URGENCY_CLOSED;
    }
    return status & STATUS_SHORT ? URGENCY_SHORT : URGENCY_MISPLACED;
}

// A node that leaves may be the first of all. Handing its keys over would then only push others
// out.
static int64_t end_of_pause_ms(const struct view *view) {
    int64_t end_ms = 0;
    for (unsigned i = 0; i < view->count && ring_holder_count(view->ring); i++) {
        const struct member *member = &view->members[i];
        end_ms = MAX_OF(end_ms, member->leaving ? member->leaving_ms + STOP_SPREAD_MS : 0);
    }
    return end_ms;
}

void rebalancer_finish(struct rebalancer *rebalancer, const struct plan *plan) {
    struct slots *slots = slots_of(rebalancer);
    apply_queues_settle_all(rebalancer->replicator);
    slots->round_number = (uint32_t)round_number(plan->round_id);
    rebalancer->routine_from_ms = slots->config->saves ? end_of_pause_ms(plan->view) : 0;
    slots->is_upgrading = plan->revision < REVISION_COLLECTIONS;
    for (unsigned number = 0; number < slot_count(rebalancer); number++) {
        store_lock(slots->store, number);
        const struct ring *ring = plan->view->ring;
        slots->is_first_target[number] =
            ring_holder_count(ring) && ring_holders(ring, number)[0] == plan->view->self;
        slots->owner_leaves[number] = plan->view->members[plan->owners[number]].leaving;
        slot_set_status(slots, number, STATUS_PARKED, false);
        slot_update_rank(slots, number);
        if (plan->owners[number] == plan->view->self) {
            struct owned_slot owned = owned_slot_of(rebalancer->replicator, plan, number);
            promote_by_round(&owned);
        } else if (slot_role(slots, number) == SLOT_OWNER) {
            slot_step_down(slots, number, 0);
        } else if (slot_role(slots, number) == SLOT_PARTIAL) {
            slot_drop(slots, number); // it was in no report, so its owner starts it again
        }
        store_unlock(slots->store, number);
    }
    for (enum urgency urgency = 0; urgency < URGENCIES; urgency++) {
        for (unsigned number = 0; number < slot_count(rebalancer); number++) {
            if (urgency_of(slot_status(slots, number)) == urgency) {
                enqueue_if_busy(rebalancer, number);
            }
        }
    }
}

bool rebalancer_take_order(struct rebalancer *rebalancer, const struct plan *plan, bool is_current,
                           struct channel *channel, const Ringcache__Peer__SlotOrder *order) {
    struct slots *slots = slots_of(rebalancer);
    if (order->slot >= slot_count(rebalancer)) {
        return false;
    }
    bool fits = true;
    apply_queues_settle(rebalancer->replicator, order->slot);
    store_lock(slots->store, order->slot);
    if (order->kind == ORDER(TAKE)) {
        struct owned_slot owned = owned_slot_of(rebalancer->replicator, plan, order->slot);
        fits = promote_by_handover(&owned, channel, order);
        if (fits && is_current) {
            enqueue_if_busy(rebalancer, order->slot);
        }
    } else if (order->kind == ORDER(DONATE)) {
        fits = slot_role(slots, order->slot) == SLOT_COPY;
        if (fits && is_current) {
            donations_add(&rebalancer->donations, channel, order);
        }
    } else if (order->kind == ORDER(DONATION_BEGIN) || order->kind == ORDER(DONATION_END)) {
        merge_take_order(rebalancer->replicator, rebalancer->history, channel, order);
    } else {
        fits = copy_take_order(rebalancer->replicator, channel, order);
    }
    store_unlock(slots->store, order->slot);
    return fits;
}

// Returns whether the slot has work left.
static bool step(struct rebalancer *rebalancer, const struct plan *plan, unsigned number,
                 int64_t *budget_bytes) {
    struct owned_slot owned = owned_slot_of(rebalancer->replicator, plan, number);
    store_lock(owned.slots->store, number);
    handover_step(&owned, budget_bytes);
    store_unlock(owned.slots->store, number);
    return slot_status(owned.slots, number) & STATUS_BUSY;
}

static void activate(struct rebalancer *rebalancer, unsigned number, enum activity activity) {
    if (rebalancer->activity[number] == ACTIVITY_NONE) {
        assert(rebalancer->active_count < REBALANCER_ACTIVE_SLOTS);
        rebalancer->active[rebalancer->active_count++] = (uint16_t)number;
    }
    rebalancer->activity[number] = (uint8_t)activity;
}

// Goes round the slots, so that none is passed over for long. They stay in `waiting` too, where
// they cost one idle step.
static void activate_wanted(struct rebalancer *rebalancer) {
    struct slots *slots = slots_of(rebalancer);
    size_t words = (slot_count(rebalancer) + 63) / 64;
    if (!slots->any_wanted) {
        return;
    }
    slots->any_wanted = false;
    for (size_t i = 0; i < words; i++) {
        if (rebalancer->active_count + 64 > REBALANCER_ACTIVE_SLOTS) {
            slots->any_wanted = true;
            return;
        }
        size_t word = rebalancer->wanted_word++ % words;
        uint64_t bits = slots->wanted[word] ? atomic_exchange(&slots->wanted[word], 0) : 0;
        for (; bits; bits &= bits - 1) {
            activate(rebalancer, (unsigned)word * 64 + (unsigned)__builtin_ctzll(bits),
                     ACTIVITY_WANTED);
        }
    }
}

// Steps the active slots of one kind, and returns how many of those have work left.
static size_t step_active(struct rebalancer *rebalancer, const struct plan *plan,
                          enum activity activity, int64_t *budget_bytes) {
    size_t kept = 0;
    size_t busy = 0;
    for (size_t i = 0; i < rebalancer->active_count; i++) {
        uint16_t number = rebalancer->active[i];
        bool chosen = rebalancer->activity[number] == activity;
        if (chosen && !step(rebalancer, plan, number, budget_bytes)) {
            rebalancer->activity[number] = ACTIVITY_NONE;
        } else {
            rebalancer->active[kept++] = number;
            busy += chosen;
        }
    }
    rebalancer->active_count = kept;
    return busy;
}

static bool may_start_routine(const struct rebalancer *rebalancer, size_t wanted) {
    struct turn *turn = rebalancer->replicator->turn;
    if (turn->now_ms < rebalancer->routine_from_ms) {
        turn_due(turn, rebalancer->routine_from_ms);
        return false;
    }
    // Each one that is started delays the wanted ones at the peer, so there are few meanwhile.
    return rebalancer->waiting_count &&
           rebalancer->active_count - wanted <
               (wanted ? BESIDE_WANTED : REBALANCER_ACTIVE_SLOTS / 2) &&
           rebalancer->active_count < REBALANCER_ACTIVE_SLOTS;
}

void rebalancer_tick(struct rebalancer *rebalancer, const struct plan *plan) {
    int64_t budget_bytes = TURN_BUDGET_BYTES;
    donations_send(&rebalancer->donations, &budget_bytes);
    activate_wanted(rebalancer);
    size_t wanted = step_active(rebalancer, plan, ACTIVITY_WANTED, &budget_bytes);
    step_active(rebalancer, plan, ACTIVITY_ROUTINE, &budget_bytes);
    while (may_start_routine(rebalancer, wanted) && budget_bytes > 0) {
        uint16_t number = *waiting_at(rebalancer, 0);
        rebalancer->first_waiting++;
        rebalancer->waiting_count--;
        if (rebalancer->activity[number] == ACTIVITY_NONE &&
            step(rebalancer, plan, number, &budget_bytes)) {
            activate(rebalancer, number, ACTIVITY_ROUTINE);
        }
    }
    // Otherwise every slot waits for a peer, whose answer brings the next turn.
    if (budget_bytes <= 0) {
        struct turn *turn = rebalancer->replicator->turn;
        turn_due(turn, turn->now_ms);
    }
}
