// Reads and frees a plan.
#include "server/cluster/slots/plan.h"

#include <stdlib.h>

void plan_free(struct plan *plan) {
    if (!plan) {
        return;
    }
    for (unsigned member = 0; member < plan->view->count; member++) {
        channel_release(plan->channels[member]);
    }
    view_release(plan->view);
    free(plan->channels);
    free(plan->owners);
    free(plan->starts);
    free(plan->holdings);
    free(plan);
}

const struct holding *plan_own_holding(const struct plan *plan, unsigned slot) {
    PLAN_EACH_HOLDING(holding, plan, slot) {
        if (holding->member == plan->view->self) {
            return holding;
        }
    }
    return NULL;
}

uint64_t plan_created_after(const struct plan *plan, unsigned slot) {
    PLAN_EACH_HOLDING(holding, plan, slot) {
        if (holding->taint != TAINT_OUTDATED) {
            return LINEAGE_UNKNOWN_PAST; // writes that it alone had are dropped with it
        }
    }
    return plan->previous_round;
}
