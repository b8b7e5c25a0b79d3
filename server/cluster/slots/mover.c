// The queue of slots that need work.
#include "server/cluster/slots/mover.h"

#include "common/util.h"
#include "server/cluster/slots/follow.h"
#include "server/cluster/slots/lead.h"
#include "server/cluster/slots/merge.h"
#include "server/cluster/state.h"

enum {
    TURN_BUDGET_BYTES = 64 * 1024
};

void mover_init(struct mover *mover, struct cluster_worker *lane) {
    *mover = (struct mover){.lane = lane};
    mover->waiting = must_calloc(lane->slot_mask + 1, sizeof(uint16_t));
}

void mover_free(struct mover *mover) {
    donations_cancel(&mover->donations);
    free(mover->waiting);
}

static void enqueue_if_busy(struct mover *mover, unsigned number) {
    unsigned mask = mover->lane->slot_mask;
    if (slot_gate(mover->lane->node, number) & GATE_BUSY && mover->waiting_count <= mask) {
        mover->waiting[(mover->first_waiting + mover->waiting_count++) & mask] = (uint16_t)number;
    }
}

void mover_suspend(struct mover *mover) {
    struct node *node = mover->lane->node;
    for (size_t i = 0; i < mover->active_count; i++) {
        store_lock(node->store, mover->active[i]);
        lead_suspend(node, mover->active[i]);
        store_unlock(node->store, mover->active[i]);
    }
    mover->active_count = mover->waiting_count = 0;
    donations_cancel(&mover->donations);
}

static void taint(struct node *node, unsigned number, enum slot_taint taint, uint64_t stamp) {
    struct slot *slot = &node->slots[number];
    if (taint == TAINT_OUTDATED && slot->taint != TAINT_OUTDATED) {
        slot->outdated_after = stamp;
        slot_step_down(node, number, 0);
    }
    slot->taint = (uint8_t)taint;
}

void mover_agree(struct mover *mover, const struct plan *plan, uint64_t finished_stamp) {
    struct node *node = mover->lane->node;
    for (unsigned number = 0; number <= mover->lane->slot_mask; number++) {
        const struct holding *own = plan_own_holding(plan, number);
        if (!own || own->fate == FATE_KEEP) {
            continue;
        }
        store_lock(node->store, number);
        if (own->fate == FATE_LEAD) {
            lead_expect_donors(node, plan, number);
        } else if (own->fate == FATE_DROP) {
            slot_drop(node, number);
        } else {
            taint(node, number, own->taint, finished_stamp);
        }
        store_unlock(node->store, number);
    }
}

void mover_finish(struct mover *mover, const struct plan *plan) {
    struct node *node = mover->lane->node;
    unsigned count = mover->lane->slot_mask + 1;
    for (unsigned number = 0; number < count; number++) {
        store_lock(node->store, number);
        if (plan->leaders[number] == plan->view->self) {
            lead_take_charge(mover->lane, plan, number);
        } else if (slot_role(node, number) == SLOT_OWNER) {
            slot_step_down(node, number, 0);
        } else if (slot_role(node, number) == SLOT_PARTIAL) {
            slot_drop(node, number);
        }
        store_unlock(node->store, number);
    }
    // First the slots that clients wait for, then those that one more failure would lose.
    for (unsigned urgency = 0; urgency < 3; urgency++) {
        for (unsigned number = 0; number < count; number++) {
            unsigned gate = slot_gate(node, number);
            if (urgency == (!(gate & GATE_OPEN) ? 0 : gate & GATE_SHORT ? 1U : 2U)) {
                enqueue_if_busy(mover, number);
            }
        }
    }
}

bool mover_take_order(struct mover *mover, const struct plan *plan, bool current,
                      struct channel *channel, const Ringcache__Peer__SlotOrder *order) {
    struct node *node = mover->lane->node;
    if (order->slot > mover->lane->slot_mask) {
        return false;
    }
    bool fits = true;
    store_lock(node->store, order->slot);
    if (order->kind == ORDER(TAKE)) {
        fits = lead_take_over(channel, plan, order);
        if (fits && current) {
            enqueue_if_busy(mover, order->slot);
        }
    } else if (order->kind == ORDER(DONATE)) {
        fits = slot_role(node, order->slot) == SLOT_COPY;
        if (fits && current) {
            donations_add(&mover->donations, channel, order);
        }
    } else if (order->kind == ORDER(DONATION_BEGIN) || order->kind == ORDER(DONATION_END)) {
        merge_take_order(channel, order);
    } else {
        fits = follow_take_order(channel, order);
    }
    store_unlock(node->store, order->slot);
    return fits;
}

// Returns whether the slot has work left.
static bool step(struct mover *mover, const struct plan *plan, unsigned number,
                 int64_t *budget_bytes) {
    struct node *node = mover->lane->node;
    store_lock(node->store, number);
    lead_step(mover->lane, plan, number, budget_bytes);
    store_unlock(node->store, number);
    return slot_gate(node, number) & GATE_BUSY;
}

void mover_tick(struct mover *mover, const struct plan *plan) {
    struct cluster_worker *lane = mover->lane;
    int64_t budget_bytes = TURN_BUDGET_BYTES;
    donations_send(&mover->donations, &budget_bytes);
    size_t kept = 0;
    for (size_t i = 0; i < mover->active_count; i++) {
        if (step(mover, plan, mover->active[i], &budget_bytes)) {
            mover->active[kept++] = mover->active[i];
        }
    }
    mover->active_count = kept;
    while (mover->waiting_count && mover->active_count < MOVER_ACTIVE_SLOTS && budget_bytes > 0) {
        uint16_t number = mover->waiting[mover->first_waiting++ & lane->slot_mask];
        mover->waiting_count--;
        if (step(mover, plan, number, &budget_bytes)) {
            mover->active[mover->active_count++] = number;
        }
    }
    // Otherwise every slot waits for a peer, whose answer brings the next turn.
    if (budget_bytes <= 0) {
        lane_due(lane, lane->now_ms);
    }
}
