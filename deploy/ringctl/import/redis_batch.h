// Copies a batch of keys from Redis.
#pragma once

#include "deploy/ringctl/import/redis_server.h"

// `names` are strings from SCAN. Counts each key's outcome, and keeps the pace.
bool redis_copy_batch(struct redis_server *server, struct target *target, redisReply *const *names,
                      size_t count);
