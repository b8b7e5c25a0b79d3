// Runs Lua scripts as Redis 7.0 does, within the limits of limits.h.
#pragma once

#include "server/script/cache.h"
#include "server/script/host.h"

// What a node's engines share. Any thread may use it.
struct script_node {
    struct script_cache *cache;
    _Atomic size_t memory_bytes;   // drawn from SCRIPT_NODE_MEMORY_BYTES
    _Atomic int64_t rest_until_ns; // for large scripts, after one has stalled its thread
};

// One thread's Lua states: one for each script in progress, and a few that are idle.
struct script_engine;

// `node` and `redis_version`, such as "7.2.0", outlive the engine. `seed` is for math.random.
struct script_engine *script_engine_new(struct script_node *node, const char *redis_version,
                                        uint64_t seed);

// No script may be in progress. Accepts NULL.
void script_engine_free(struct script_engine *engine);

struct script_cache *script_engine_cache(const struct script_engine *engine);

// All that it points to is the caller's, and lasts until script_run returns.
struct script_request {
    struct digest digest;
    const struct bytes *body; // which is then cached; NULL to look in the cache
    const struct bytes *keys;
    size_t key_count;
    const struct bytes *args;
    size_t arg_count;
    bool resp3; // for the result
    bool read_only;
    bool load_only; // compile `body` and cache it as loaded; the result is its digest
};

enum script_outcome {
    SCRIPT_ANSWERED, // `out` has gained its result
    SCRIPT_FAILED,   // `out` has gained an error: it did not compile, raised one, or met a limit
    SCRIPT_UNKNOWN,  // it is not in the cache, and `out` is as it was
    SCRIPT_STOPPED,  // by the host, and `out` is as it was
};

// Nothing else may use `out` until this returns, even while the script is suspended.
// It needs up to 4 MiB of C stack.
enum script_outcome script_run(struct script_engine *engine, const struct script_request *request,
                               struct script_host *host, struct buf *out);
