// The order of a packed collection, and changes to it. Only for server/collection/.
#pragma once

#include "server/collection/collection.h"
#include "server/collection/object_private.h"

// Sets `rank` only if the name is there.
bool packed_find(const struct run *run, struct bytes name, size_t *rank);

// Returns false, having changed nothing, if the result would be too large to stay packed.
bool packed_change(struct collection *collection, const struct change *change);
