// Decides whether a transaction is tried again, and what its client is told.
#include "server/cluster/route/retries.h"

#include "server/cluster/route/group.h"
#include "server/cluster/route/holding.h"
#include "server/cluster/route/transaction.h"

enum {
    RELEASE_PAUSE_MS = 100,
    FIRST_ROUND_PAUSE_MS = 10,
};

// All that it did has been undone, so to run it again is to run it once.
static bool may_try_again(const struct transaction *transaction, const struct op *op) {
    enum op_status failure = transaction->failure;
    const struct router *router = transaction->router;
    if (transaction->coordinator->is_cancelled || transaction->is_irrevocable ||
        transaction->leftovers) {
        return false;
    }
    return failure == OP_HELD || ((failure == OP_HOLD_LOST || failure == OP_OUTCOME_UNKNOWN) &&
                                  router->turn->now_ms < router_deadline_ms(router, op));
}

// A limit that was passed is told as it is. Otherwise the outcome is unknown if anything may have
// stayed written. If nothing has, neither that nor the router's own statuses, which are numbered
// from OP_NEEDS_ROOM, would be true for the client.
static enum op_status status_for_client(const struct transaction *transaction) {
    enum op_status failure = transaction->failure;
    if (failure == OP_TOOK_TOO_LONG || failure == OP_TOO_MANY_MESSAGES) {
        return failure;
    }
    if (transaction->is_irrevocable || transaction->is_in_doubt) {
        return OP_OUTCOME_UNKNOWN;
    }
    return failure >= OP_NEEDS_ROOM || failure == OP_OUTCOME_UNKNOWN ? OP_UNAVAILABLE : failure;
}

// Keys that stayed held would keep others waiting until they expire.
static void release_leftovers(struct transaction *transaction) {
    struct coordinator *coordinator = transaction->coordinator;
    const struct turn *turn = transaction->router->turn;
    int64_t expired_ms = turn->now_ms + holding_life_ms(turn->config);
    for (struct leftover *each = transaction->leftovers, *next; each; each = next) {
        while (each->claims.taken && turn->now_ms < expired_ms && !coordinator->is_cancelled) {
            coordinator_sleep(coordinator, RELEASE_PAUSE_MS);
            claims_release(&each->holder, &each->claims, each->options);
        }
        next = each->next;
        claims_free(&each->claims);
        free(each);
    }
}

// Returns OP_OK once the node knows which release the cluster has.
static enum op_status await_first_round(struct coordinator *coordinator) {
    const struct router *router = coordinator->router;
    while (!router->routes && !coordinator->is_cancelled) {
        if (turn_is_cut_off(router->turn)) {
            return turn_is_aside(router->turn) ? OP_SET_ASIDE : OP_NO_QUORUM;
        }
        if (router->turn->now_ms >= router_deadline_ms(router, coordinator->op)) {
            return OP_UNAVAILABLE;
        }
        coordinator_sleep(coordinator, FIRST_ROUND_PAUSE_MS);
    }
    return coordinator->is_cancelled ? OP_UNAVAILABLE : OP_OK;
}

void retries_run(struct coordinator *coordinator) {
    struct op *op = coordinator->op;
    struct transaction transaction = {.coordinator = coordinator, .router = coordinator->router};
    transaction.failure = await_first_round(coordinator);
    if (!transaction.failure) {
        do {
            transaction_try(&transaction, op);
        } while (may_try_again(&transaction, op));
    }
    if (transaction.failure) {
        group_set_status(op, status_for_client(&transaction));
    }
    coordinator_answer(coordinator);
    release_leftovers(&transaction);
}
