// A Lua state whose time and memory are metered. It runs one script at a time, on one thread.
//
// A script is ended by setting `end` and raising an error. Whatever catches errors for a script
// raises them again while `end` is set, so none of the script's code runs after that.
#pragma once

#include "server/script/engine.h"

#include <lauxlib.h>
#include <lua.h>

enum sandbox_end {
    SANDBOX_RUNNING,
    SANDBOX_STOPPED, // by the host
    SANDBOX_COMPUTED_TOO_LONG,
    SANDBOX_MEMORY,
    SANDBOX_NODE_MEMORY,
    SANDBOX_RECURSION,
    SANDBOX_RESULT_SIZE,
    SANDBOX_RESULT_DEPTH,
};

// Work is counted in units of some ten nanoseconds. The clock is read when this many are spent.
enum {
    SANDBOX_FUEL = 2000,
    SANDBOX_BYTES_PER_FUEL = 8,
};

// All that starts afresh with each script.
struct sandbox_run {
    struct script_host *host; // NULL between scripts
    enum sandbox_end end;
    bool resp3; // as redis.setresp chose
    bool read_only;
    bool overdraw; // set around code that leaks if an allocation fails
    unsigned log_lines;
    uint64_t random;

    int64_t fuel;
    int64_t allocator_fuel; // apart, since the allocator reads the clock but cannot raise
    int64_t started_ns;     // 0 until the clock is first read, which a short script never does
    int64_t read_ns;        // when it was last read
    int64_t asked_ns;       // when keep_going last returned
    int64_t host_ns;
    size_t largest_bytes; // of one allocation
    size_t outside_bytes; // held for it, but not by Lua
    size_t collect_at_bytes;
};

struct sandbox {
    lua_State *lua;
    struct script_node *node;
    struct sandbox_run run;
    bool tainted;   // it has changed in a way that the next script could see, so it is not reused
    int hook_count; // instructions between two readings of the clock
    size_t used_bytes;
    size_t drawn_bytes;   // from the node's memory
    struct buf call_room; // for the arguments of a command
};

// Makes a state with no libraries. `box` must not move. Returns false when memory has run out.
bool sandbox_open(struct sandbox *box, struct script_node *node);

// If a script has begun and not finished, its host's keep_going is called meanwhile.
void sandbox_close(struct sandbox *box);

void sandbox_begin(struct sandbox *box, struct script_host *host);
void sandbox_finish(struct sandbox *box);

// Why a script was ended, for its client.
const char *sandbox_end_text(enum sandbox_end end);

static inline struct sandbox *sandbox_of(lua_State *lua) {
    void *box;
    lua_getallocf(lua, &box);
    return box;
}

// Compiles source code, never bytecode. Returns and pushes what lua_load does.
int sandbox_compile(struct sandbox *box, struct bytes source, const char *name);

// The rest may raise an error, so they are for functions that Lua has called.

_Noreturn void sandbox_end(struct sandbox *box, enum sandbox_end why);

static inline void sandbox_check(struct sandbox *box) {
    if (box->run.end) {
        sandbox_end(box, box->run.end);
    }
}

// Reads the clock, lets the host have its turn if that is due, and may collect garbage.
void sandbox_poll(struct sandbox *box);

static inline void sandbox_spend(struct sandbox *box, size_t fuel) {
    box->run.fuel -= (int64_t)fuel;
    if (box->run.fuel < 0) {
        sandbox_poll(box);
    }
}

static inline void sandbox_spend_bytes(struct sandbox *box, size_t bytes) {
    sandbox_spend(box, 1 + bytes / SANDBOX_BYTES_PER_FUEL);
}

// Pays for what may cost as much as any instruction, such as comparing two values.
static inline void sandbox_step(struct sandbox *box) {
    sandbox_spend(box, SANDBOX_FUEL / (size_t)box->hook_count);
}

// Collects all garbage, a little at a time.
void sandbox_collect(struct sandbox *box);

// Says how much the script now holds outside Lua. It counts against the node's memory.
void sandbox_hold_outside(struct sandbox *box, size_t bytes);

// Has the host run a command, and returns the reply.
struct bytes sandbox_call_host(struct sandbox *box, const struct script_command *command);
