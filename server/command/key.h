// The steps that every operation on one key shares. Only for server/command/.
#pragma once

#include "server/command/exec.h"

// Looks the key up, tests its type and the OP_IF_ options, and calls the row's `present` or
// `absent`.
void key_run(struct exec *exec, struct op *op);

// An `absent` for the kinds that make their key. Unless a condition asks for a present key, it
// gives the row's `present` an empty item with the operation's expiry and flags. The handler can
// tell by OP_FOUND in the result.
void key_create(struct exec *exec, struct op *op);

// The halves of key_run, for a kind that reads its options in a way of its own.
// Describes the item, and tests its type and `conditions`. Returns whether the operation goes on.
bool key_accept(struct exec *exec, struct op *op, const struct item *item, uint32_t conditions);
void key_run_absent(struct exec *exec, struct op *op);
