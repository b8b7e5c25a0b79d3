// The operations that make a new value out of the old one. Only for server/command/.
//
// Each takes the item that it found, or an empty one with the operation's expiry and flags. Whether
// there was one is OP_FOUND in the result.
#pragma once

#include "server/command/exec.h"

void edit_incr(struct exec *exec, struct op *op, struct item *item);
void edit_incr_float(struct exec *exec, struct op *op, struct item *item);
void edit_append(struct exec *exec, struct op *op, struct item *item);
void edit_set_range(struct exec *exec, struct op *op, struct item *item);
