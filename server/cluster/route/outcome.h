// The results of a write and its group, in the form that its receipt keeps.
#pragma once

#include "server/cluster/route/router.h"

// The bytes last until the router's next call here. They are empty if memory has run out.
struct bytes outcome_encode(struct router *router, const struct op *op);

// Gives the operation the results of its first run, or OP_OUTCOME_UNKNOWN if they are not there.
void outcome_decode(struct router *router, const struct receipt *receipt, struct op *op);
