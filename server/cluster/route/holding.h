// The owner's side of a transaction across slots: who may have a key, and who must wait.
//
// An operation that meets a held key is bounced, and asks again. Meanwhile it has a place in the
// key's queue. A transaction may not take the key before those ahead of it have had their turn, so
// nobody starves. Functions need the slot's lock.
#pragma once

#include "server/cluster/route/run.h"

// Whether an operation must be checked at all. Most are not, and so pay nothing for holds.
static inline bool holding_applies(const struct slots *slots, const struct op *op) {
    return op->hold || slot_status(slots, op->key.slot) & STATUS_HELD;
}

// Says whether an operation, which is the run's or part of it, may go ahead: OP_OK, OP_HOLD_LOST or
// OP_HELD. With the last, *pause_ms is how long to wait before asking again, or 0 if it does not
// wait.
enum op_status holding_check(const struct run *run, const struct op *op, int64_t *pause_ms);

// For exec.run_hold and exec.will_change, once holding_check has passed.
void holding_run(struct exec *exec, struct op *op);
void holding_will_change(struct exec *exec, const struct store_key *key);

// How long a hold lasts unless it is renewed: longer than any one wait of its transaction.
static inline int64_t holding_life_ms(const struct node_config *config) {
    return 2 * config->request_timeout_ms + 2000;
}
