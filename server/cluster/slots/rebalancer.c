// The queue of slots that need work.
#include "server/cluster/slots/rebalancer.h"

#include "common/util.h"
#include "server/cluster/slots/copy.h"
#include "server/cluster/slots/handover.h"
#include "server/cluster/slots/merge.h"
#include "server/cluster/slots/promote.h"

#include <assert.h>

enum {
    TURN_BUDGET_BYTES = 64 * 1024
};

// The order in which slots are worked on.
enum urgency {
    URGENCY_CLOSED, // clients wait for it
    URGENCY_SHORT,  // one more failure could lose it
    URGENCY_MISPLACED,
    URGENCIES,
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
}

void rebalancer_free(struct rebalancer *rebalancer) {
    donations_cancel(&rebalancer->donations);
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
}

void rebalancer_agree(struct rebalancer *rebalancer, const struct plan *plan,
                      uint64_t finished_id) {
    struct slots *slots = slots_of(rebalancer);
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

void rebalancer_finish(struct rebalancer *rebalancer, const struct plan *plan) {
    struct slots *slots = slots_of(rebalancer);
    for (unsigned number = 0; number < slot_count(rebalancer); number++) {
        store_lock(slots->store, number);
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

void rebalancer_tick(struct rebalancer *rebalancer, const struct plan *plan) {
    int64_t budget_bytes = TURN_BUDGET_BYTES;
    donations_send(&rebalancer->donations, &budget_bytes);
    size_t kept = 0;
    for (size_t i = 0; i < rebalancer->active_count; i++) {
        if (step(rebalancer, plan, rebalancer->active[i], &budget_bytes)) {
            rebalancer->active[kept++] = rebalancer->active[i];
        }
    }
    rebalancer->active_count = kept;
    while (rebalancer->waiting_count && rebalancer->active_count < REBALANCER_ACTIVE_SLOTS &&
           budget_bytes > 0) {
        uint16_t number = *waiting_at(rebalancer, 0);
        rebalancer->first_waiting++;
        rebalancer->waiting_count--;
        if (step(rebalancer, plan, number, &budget_bytes)) {
            rebalancer->active[rebalancer->active_count++] = number;
        }
    }
    // Otherwise every slot waits for a peer, whose answer brings the next turn.
    if (budget_bytes <= 0) {
        struct turn *turn = rebalancer->replicator->turn;
        turn_due(turn, turn->now_ms);
    }
}
