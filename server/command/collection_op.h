// The operations on one hash, set, sorted set or list: a kind for each row of
// collection_commands.h.
//
// `value` is the command's arguments after the key, as RESP bulk strings, and the only option is
// OP_RESP3. With OP_OK or OP_MISS the result's value is the whole RESP reply, which may be an error
// about the arguments. A read of an absent key gives OP_MISS. One that fails changes nothing.
#pragma once

#include "server/command/exec.h"

enum collection_kind {
#define COLLECTION_COMMAND(kind, NAME, ...) OP_##NAME = kind,
#include "server/command/collection_commands.h"
#undef COLLECTION_COMMAND
};

// The `present` and `absent` of all their rows.
void collection_op_present(struct exec *exec, struct op *op, struct item *item);
void collection_op_absent(struct exec *exec, struct op *op);
