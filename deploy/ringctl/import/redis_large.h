// Copies a collection that is too large for one command.
#pragma once

#include "deploy/ringctl/import/entry.h"
#include "deploy/ringctl/import/redis_server.h"

// Counts the key's outcome. `element_bytes` is an estimate, and not 0.
bool redis_copy_large(struct redis_server *server, struct target *target,
                      const struct key_type *type, struct bytes key, size_t element_bytes);
