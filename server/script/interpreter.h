// A sandbox with its libraries and the scripts that it has compiled. One thread may use it, for one
// script at a time.
#pragma once

#include "server/script/sandbox.h"

struct interpreter;

// Returns NULL when memory has run out. `node` outlives it.
struct interpreter *interpreter_new(struct script_node *node, const char *redis_version);

void interpreter_free(struct interpreter *interpreter);

size_t interpreter_bytes(const struct interpreter *interpreter);

// Does what script_run does. If the interpreter is then unfit for another script, it is freed, and
// `*handle` becomes NULL.
enum script_outcome interpreter_run(struct interpreter **handle,
                                    const struct script_request *request, struct script_host *host,
                                    uint64_t seed, struct buf *out);
