// Tries a procedure on the owner of its slot, under the slot's lock. That is all that nearly every
// script needs. One that turns out to need more is stopped, and all that its group has done is
// undone before the lock is released, so nobody has seen it.
#pragma once

#include "server/cluster/route/run.h"

// Runs an operation or a group that has a procedure. After a bounce, nothing has changed.
enum bounce attempt_run(struct run *run, struct op *op);

// Whether the group's remaining operations should be left out.
bool attempt_is_stopped(const struct attempt *attempt);

// For exec.run_procedure.
void attempt_run_procedure(struct exec *exec, struct op *op);
