// Takes one script from its digest to its result or its error.
#include "server/script/interpreter.h"

#include "common/util.h"
#include "server/script/result.h"
#include "server/script/shebang.h"

enum {
    // An interpreter that has grown beyond these is replaced, which bounds what idle ones hold.
    KEEP_BYTES = 4 * 1024 * 1024,
    KEEP_SCRIPTS = 2000,
    ERROR_BYTES = 64 * 1024,
};

// What stays at the bottom of the Lua stack.
enum {
    STACK_LOCATE_ERROR = 1,
    STACK_RUN,
};

// The upvalues of run_protected.
enum {
    UP_GLOBALS = 1,
    UP_COMPILED, // digest -> struct compiled, and that -> its function
    UP_KEYS,
    UP_ARGV,
};

struct compiled {
    struct script_ticket ticket;
    struct shebang shebang;
    size_t body_bytes;
};

struct interpreter {
    struct sandbox box;
    size_t compiled_count;

    // Of the script in progress.
    const struct script_request *request;
    struct buf *out;
    enum script_outcome outcome;
    struct script_copy copy;
    int error_line; // 0 if it is not known
    char error_source[LUA_IDSIZE];
};

static struct interpreter *interpreter_of(lua_State *lua) {
    return CONTAINER_OF(sandbox_of(lua), struct interpreter, box);
}

static void put_error_start(struct buf *out, const char *prefix, struct bytes text) {
    buf_append_text(out, prefix);
    result_put_plain(out, bytes_of(text.data, MIN_OF(text.size, ERROR_BYTES)));
}

// Pushes what is known of the script and then its function, or appends an error and returns NULL.
static struct compiled *compile(struct interpreter *interpreter, struct bytes body) {
    lua_State *lua = interpreter->box.lua;
    struct compiled *compiled = lua_newuserdata(lua, sizeof *compiled);
    *compiled = (struct compiled){.body_bytes = body.size};
    if (!shebang_parse(body, &compiled->shebang, interpreter->out)) {
        return NULL;
    }
    struct bytes source = bytes_after(body, compiled->shebang.size);
    if (sandbox_compile(&interpreter->box, source, "@user_script")) {
        put_error_start(interpreter->out,
                        "-ERR Error compiling script (new function): ", library_to_bytes(lua, -1));
        buf_append_text(interpreter->out, "\r\n");
        return NULL;
    }
    interpreter->compiled_count++;
    lua_pushlstring(lua, (const char *)interpreter->request->digest.bytes, DIGEST_BYTES);
    lua_pushvalue(lua, -3);
    lua_rawset(lua, lua_upvalueindex(UP_COMPILED));
    lua_pushvalue(lua, -2);
    lua_pushvalue(lua, -2);
    lua_rawset(lua, lua_upvalueindex(UP_COMPILED));
    return compiled;
}

// Pushes the script's function. If it cannot, it sets the outcome and returns NULL.
static const struct compiled *push_script(struct interpreter *interpreter) {
    lua_State *lua = interpreter->box.lua;
    const struct script_request *request = interpreter->request;
    struct script_cache *cache = interpreter->box.node->cache;
    lua_pushlstring(lua, (const char *)request->digest.bytes, DIGEST_BYTES);
    lua_rawget(lua, lua_upvalueindex(UP_COMPILED));
    struct compiled *compiled = lua_touserdata(lua, -1);
    lua_rawget(lua, lua_upvalueindex(UP_COMPILED));
    if (compiled && !request->load_only && script_cache_touch(cache, compiled->ticket)) {
        return compiled;
    }
    struct script_copy *copy = &interpreter->copy;
    if (!request->body && !script_cache_find(cache, &request->digest, copy)) {
        interpreter->outcome = SCRIPT_UNKNOWN;
        return NULL;
    }
    if (copy->body.failed) {
        sandbox_end(&interpreter->box, SANDBOX_NODE_MEMORY);
    }
    struct bytes body = request->body ? *request->body : buf_bytes(&copy->body);
    compiled = compiled ? compiled : compile(interpreter, body);
    if (!compiled) {
        interpreter->outcome = SCRIPT_FAILED;
    } else if (request->body) {
        script_cache_add(cache, &request->digest, body, request->load_only, &compiled->ticket);
    } else {
        compiled->ticket = copy->ticket;
    }
    return compiled;
}

static void set_list(struct sandbox *box, int name, const struct bytes *items, size_t count) {
    lua_State *lua = box->lua;
    lua_pushvalue(lua, lua_upvalueindex(name));
    lua_createtable(lua, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        sandbox_step(box);
        library_push_bytes(lua, items[i]);
        lua_rawseti(lua, -2, (int)i + 1);
    }
    lua_rawset(lua, lua_upvalueindex(UP_GLOBALS));
}

static int run_protected(lua_State *lua) {
    struct interpreter *interpreter = interpreter_of(lua);
    struct sandbox *box = &interpreter->box;
    const struct script_request *request = interpreter->request;
    const struct compiled *compiled = push_script(interpreter);
    if (!compiled) {
        return 0;
    }
    if (request->load_only) {
        char name[DIGEST_TEXT_BYTES + 1];
        buf_printf(interpreter->out, "$40\r\n%s\r\n", digest_format(name, &request->digest));
        return 0;
    }
    if (request->read_only && compiled->shebang.size && !compiled->shebang.no_writes) {
        buf_append_text(interpreter->out,
                        "-ERR Can not execute a script with write flag using *_ro command.\r\n");
        interpreter->outcome = SCRIPT_FAILED;
        return 0;
    }
    box->run.read_only = request->read_only || compiled->shebang.no_writes;
    box->run.largest_bytes = MAX_OF(box->run.largest_bytes, compiled->body_bytes);
    set_list(box, UP_KEYS, request->keys, request->key_count);
    set_list(box, UP_ARGV, request->args, request->arg_count);
    lua_call(lua, 0, 1);
    sandbox_check(box);
    result_put(box, request->resp3, interpreter->out);
    return 0;
}

// Replaces the error on top of the stack with its text, which opens with a code such as ERR.
static void describe_error(lua_State *lua) {
    if (lua_istable(lua, -1)) {
        lua_pushliteral(lua, "err");
        lua_rawget(lua, -2);
        if (!lua_tostring(lua, -1)) {
            lua_pushliteral(lua, "ERR unknown error");
        }
    } else if (lua_isstring(lua, -1)) {
        struct bytes text = library_to_bytes(lua, -1);
        lua_pushliteral(lua, "ERR ");
        library_push_bytes(lua, bytes_of(text.data, MIN_OF(text.size, ERROR_BYTES)));
        lua_concat(lua, 2);
    } else if (lua_isboolean(lua, -1)) {
        lua_pushstring(lua, lua_toboolean(lua, -1) ? "ERR true" : "ERR false");
    } else {
        lua_pushfstring(lua, "ERR %s", luaL_typename(lua, -1));
    }
}

// The handler of errors that the script has not caught. It runs before the stack is unwound.
static int locate_error(lua_State *lua) {
    struct interpreter *interpreter = interpreter_of(lua);
    struct sandbox_run *run = &interpreter->box.run;
    lua_Debug frame;
    for (int level = 1; level <= LUAI_MAXCCALLS && lua_getstack(lua, level, &frame); level++) {
        lua_getinfo(lua, "Sl", &frame);
        if (frame.currentline > 0) {
            interpreter->error_line = frame.currentline;
            size_t size = strnlen(frame.source, LUA_IDSIZE - 1);
            memcpy(interpreter->error_source, frame.source, size);
            interpreter->error_source[size] = '\0';
            break;
        }
    }
    if (!run->end && library_is_overflow(lua)) {
        run->end = SANDBOX_RECURSION;
    }
    if (!run->end) {
        describe_error(lua);
    }
    return 1;
}

static void put_error(struct interpreter *interpreter) {
    struct buf *out = interpreter->out;
    enum sandbox_end end = interpreter->box.run.end;
    if (end) {
        put_error_start(out, "-ERR ", bytes_of_text(sandbox_end_text(end)));
    } else {
        put_error_start(out, "-", library_to_bytes(interpreter->box.lua, -1));
    }
    char name[DIGEST_TEXT_BYTES + 1];
    buf_printf(out, " script: %s", digest_format(name, &interpreter->request->digest));
    if (interpreter->error_line) {
        put_error_start(out, ", on ", bytes_of_text(interpreter->error_source));
        buf_printf(out, ":%d", interpreter->error_line);
    }
    buf_append_text(out, ".\r\n");
}

// It leaves its two functions in the registry, since lua_cpcall drops results.
static int set_up(lua_State *lua) {
    library_open_all(lua, lua_touserdata(lua, 1));
    lua_newtable(lua);
    lua_pushliteral(lua, "KEYS");
    lua_pushliteral(lua, "ARGV");
    lua_pushcclosure(lua, run_protected, UP_ARGV);
    lua_rawseti(lua, LUA_REGISTRYINDEX, STACK_RUN);
    lua_pushcfunction(lua, locate_error);
    lua_rawseti(lua, LUA_REGISTRYINDEX, STACK_LOCATE_ERROR);
    return 0;
}

struct interpreter *interpreter_new(struct script_node *node, const char *redis_version) {
    struct interpreter *interpreter = calloc(1, sizeof *interpreter);
    if (!interpreter) {
        return NULL;
    }
    struct sandbox *box = &interpreter->box;
    if (!sandbox_open(box, node) || lua_cpcall(box->lua, set_up, (void *)redis_version)) {
        interpreter_free(interpreter);
        return NULL;
    }
    lua_rawgeti(box->lua, LUA_REGISTRYINDEX, STACK_LOCATE_ERROR);
    lua_rawgeti(box->lua, LUA_REGISTRYINDEX, STACK_RUN);
    return interpreter;
}

void interpreter_free(struct interpreter *interpreter) {
    sandbox_close(&interpreter->box);
    free(interpreter);
}

size_t interpreter_bytes(const struct interpreter *interpreter) {
    return interpreter->box.used_bytes + interpreter->box.call_room.capacity;
}

// A script that met a limit may have been ended anywhere, so its state is not used again. One that
// the host stopped leaves the state as any error does.
static bool is_reusable(const struct interpreter *interpreter) {
    const struct sandbox *box = &interpreter->box;
    return !box->tainted && box->run.end <= SANDBOX_STOPPED && box->used_bytes <= KEEP_BYTES &&
           interpreter->compiled_count <= KEEP_SCRIPTS;
}

enum script_outcome interpreter_run(struct interpreter **handle,
                                    const struct script_request *request, struct script_host *host,
                                    uint64_t seed, struct buf *out) {
    struct interpreter *interpreter = *handle;
    struct sandbox *box = &interpreter->box;
    interpreter->request = request;
    interpreter->out = out;
    interpreter->outcome = SCRIPT_ANSWERED;
    interpreter->error_line = 0;
    sandbox_begin(box, host);
    box->run.random = seed;

    size_t start = out->size;
    lua_pushvalue(box->lua, STACK_RUN);
    int status = lua_pcall(box->lua, 0, 0, STACK_LOCATE_ERROR);
    if (!box->run.end && (status == LUA_ERRMEM || status == LUA_ERRERR)) {
        box->run.end = status == LUA_ERRMEM ? SANDBOX_MEMORY : SANDBOX_RECURSION;
    }
    if (status && box->run.end != SANDBOX_STOPPED) {
        out->size = start;
        put_error(interpreter);
        interpreter->outcome = SCRIPT_FAILED;
    }
    lua_settop(box->lua, STACK_RUN);
    if (interpreter->copy.body.capacity || interpreter->copy.body.failed) {
        buf_free(&interpreter->copy.body);
    }

    bool reusable = status != LUA_ERRMEM && is_reusable(interpreter);
    if (reusable) {
        sandbox_finish(box);
    } else {
        sandbox_close(box); // the host may still say stop
    }
    enum script_outcome outcome = interpreter->outcome;
    if (box->run.end == SANDBOX_STOPPED) {
        out->size = start;
        outcome = SCRIPT_STOPPED;
    }
    if (!reusable) {
        free(interpreter);
        *handle = NULL;
    }
    return outcome;
}
