// OP_SLOT_SCAN. Only for server/command/.
#pragma once

#include "server/command/exec.h"

void scan_exec(struct exec *exec, struct op *op);
