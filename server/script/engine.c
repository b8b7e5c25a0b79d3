// One thread's pool of interpreters.
#include "server/script/engine.h"

#include "common/rng.h"
#include "common/util.h"
#include "server/script/interpreter.h"

enum {
    // A script that finds none idle pays for a new one, and for being compiled again.
    MOST_IDLE = 64,
    // What the idle ones may hold, apart from the one that is used most.
    MOST_IDLE_BYTES = 16 * 1024 * 1024,
};

struct script_engine {
    struct script_node *node;
    const char *redis_version;
    struct rng rng;
    size_t idle_count;
    size_t idle_bytes;
    struct interpreter *idle[MOST_IDLE]; // a stack, so that the warmest is taken
};

struct script_engine *script_engine_new(struct script_node *node, const char *redis_version,
                                        uint64_t seed) {
    struct script_engine *engine = must_calloc(1, sizeof *engine);
    engine->node = node;
    engine->redis_version = redis_version;
    engine->rng.state = seed;
    return engine;
}

void script_engine_free(struct script_engine *engine) {
    for (size_t i = 0; engine && i < engine->idle_count; i++) {
        interpreter_free(engine->idle[i]);
    }
    free(engine);
}

struct script_cache *script_engine_cache(const struct script_engine *engine) {
    return engine->node->cache;
}

static struct interpreter *take(struct script_engine *engine) {
    if (engine->idle_count == 0) {
        return interpreter_new(engine->node, engine->redis_version);
    }
    struct interpreter *interpreter = engine->idle[--engine->idle_count];
    engine->idle_bytes -= interpreter_bytes(interpreter);
    return interpreter;
}

static void give_back(struct script_engine *engine, struct interpreter *interpreter) {
    if (engine->idle_count == MOST_IDLE || engine->idle_bytes > MOST_IDLE_BYTES) {
        interpreter_free(interpreter);
        return;
    }
    engine->idle[engine->idle_count++] = interpreter;
    engine->idle_bytes += interpreter_bytes(interpreter);
}

enum script_outcome script_run(struct script_engine *engine, const struct script_request *request,
                               struct script_host *host, struct buf *out) {
    struct interpreter *interpreter = take(engine);
    if (!interpreter) {
        buf_append_text(out, "-OOM no memory for a script\r\n");
        return SCRIPT_FAILED;
    }
    enum script_outcome outcome =
        interpreter_run(&interpreter, request, host, rng_next(&engine->rng), out);
    if (interpreter) {
        give_back(engine, interpreter);
    }
    return outcome;
}
