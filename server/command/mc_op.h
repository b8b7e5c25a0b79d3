// The operations that memcached's protocols need beyond the plain ones: the OP_MC_ kinds.
#pragma once

#include "server/command/exec.h"

// Runs an operation of an OP_MC_ kind, as exec_op does any other.
void mc_exec(struct exec *exec, struct op *op);

// op_is_write, for an operation of an OP_MC_ kind.
bool mc_op_is_write(const struct op *op);
