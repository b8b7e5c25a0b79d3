// Meters a Lua state's time and memory, through its count hook and its allocator.
#include "server/script/sandbox.h"

#include "common/util.h"
#include "server/script/limits.h"

#include <malloc.h>
#include <stdatomic.h>
#include <time.h>

enum {
    MIB = 1024 * 1024,
    MOST_HOOK_COUNT = 250,
    // What instructions may scan or copy between two readings of the clock.
    HOOK_BYTES = 2 * MIB,
    DRAW_BYTES = 256 * 1024,
    FIRST_COLLECTION_BYTES = 8 * MIB,
    // Some constructs take the compiler time in proportion to all that came before them.
    SOURCE_PIECE_BYTES = 64,

    WORTH_RETURNING_BYTES = 16 * MIB,

    LARGE_BYTES = 4 * MIB,
    STALL_NS = 80 * 1000 * 1000,
    LONGEST_STALL_NS = 500 * 1000 * 1000, // more is likelier a pause of the whole process
    REST_PER_STALL = 3,
};

static const int64_t SECOND_NS = 1000000000;

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND_NS + now.tv_nsec;
}

static void hook(lua_State *lua, lua_Debug *unused) {
    (void)unused;
    sandbox_poll(sandbox_of(lua));
}

static void set_hook(struct sandbox *box, int count) {
    box->hook_count = count;
    if (box->lua) {
        lua_sethook(box->lua, hook, LUA_MASKCOUNT, count);
    }
}

// One instruction can scan the largest string or table, or a chain of colliding strings.
static int fitting_hook_count(const struct sandbox *box) {
    size_t count = HOOK_BYTES / (box->run.largest_bytes + box->used_bytes / 256 + 1);
    return (int)MAX_OF(1, MIN_OF(count, MOST_HOOK_COUNT));
}

// For where no error may be raised. The next instruction raises it.
static void end_soon(struct sandbox *box, enum sandbox_end why) {
    if (!box->run.end || why == SANDBOX_STOPPED) {
        box->run.end = why;
    }
    box->run.fuel = 0;
    set_hook(box, 1);
}

static void let_host_run(struct sandbox *box) {
    struct sandbox_run *run = &box->run;
    bool going = run->host->keep_going(run->host);
    run->asked_ns = now_ns();
    run->host_ns += run->asked_ns - run->read_ns;
    run->read_ns = run->asked_ns;
    int64_t total_ns = run->asked_ns - run->started_ns;
    if (!going) {
        end_soon(box, SANDBOX_STOPPED);
    } else if (total_ns - run->host_ns > SCRIPT_COMPUTE_SECONDS * SECOND_NS) {
        end_soon(box, SANDBOX_COMPUTED_TOO_LONG);
    }
}

// A single instruction on a huge string or table can stall the thread, and a node that stalls half
// of the time is set aside as slow. So after a stall, all of the node's large scripts rest.
static void rest_after_stalls(struct sandbox *box, int64_t step_ns) {
    struct sandbox_run *run = &box->run;
    _Atomic int64_t *until_ns = &box->node->rest_until_ns;
    if (step_ns > STALL_NS) {
        int64_t end_ns = run->read_ns + REST_PER_STALL * MIN_OF(step_ns, LONGEST_STALL_NS);
        int64_t other_ns = *until_ns;
        while (other_ns < end_ns && !atomic_compare_exchange_weak(until_ns, &other_ns, end_ns)) {
        }
    }
    while (!run->end && run->read_ns < *until_ns) {
        let_host_run(box);
    }
}

static void read_clock(struct sandbox *box) {
    struct sandbox_run *run = &box->run;
    run->allocator_fuel = SANDBOX_FUEL;
    if (!run->host || run->end == SANDBOX_STOPPED) {
        return;
    }
    int64_t now = now_ns();
    if (!run->started_ns) {
        run->started_ns = run->asked_ns = run->read_ns = now;
    }
    int64_t step_ns = now - run->read_ns;
    run->read_ns = now;
    if (box->used_bytes > LARGE_BYTES) {
        rest_after_stalls(box, step_ns);
    }
    if (run->end != SANDBOX_STOPPED &&
        run->read_ns - run->asked_ns >= SCRIPT_SLICE_MICROSECONDS * 1000) {
        let_host_run(box);
    }
}

// Draws on the node's memory, or gives some back, so that the script may hold `bytes`.
static bool draw(struct sandbox *box, size_t bytes) {
    size_t need = bytes > SCRIPT_OWN_MEMORY_BYTES ? bytes - SCRIPT_OWN_MEMORY_BYTES : 0;
    need = (need + DRAW_BYTES - 1) / DRAW_BYTES * DRAW_BYTES;
    _Atomic size_t *total = &box->node->memory_bytes;
    if (need > box->drawn_bytes) {
        size_t more = need - box->drawn_bytes;
        if (atomic_fetch_add(total, more) + more > SCRIPT_NODE_MEMORY_BYTES) {
            atomic_fetch_sub(total, more);
            return false;
        }
    } else if (need < box->drawn_bytes) {
        atomic_fetch_sub(total, box->drawn_bytes - need);
    }
    box->drawn_bytes = need;
    return true;
}

static bool may_grow(struct sandbox *box, size_t extra, size_t block_bytes) {
    struct sandbox_run *run = &box->run;
    bool too_much = extra > SCRIPT_MEMORY_BYTES || box->used_bytes + extra > SCRIPT_MEMORY_BYTES;
    if (too_much || !draw(box, box->used_bytes + extra + run->outside_bytes)) {
        end_soon(box, too_much ? SANDBOX_MEMORY : SANDBOX_NODE_MEMORY);
        return run->overdraw;
    }
    bool slower = block_bytes > run->largest_bytes && block_bytes > HOOK_BYTES / MOST_HOOK_COUNT;
    if (slower) {
        run->largest_bytes = block_bytes;
    }
    if (slower || box->used_bytes + extra > run->collect_at_bytes) {
        set_hook(box, 1);
    }
    return true;
}

static void *allocate(void *context, void *old, size_t old_size, size_t size) {
    struct sandbox *box = context;
    int64_t cost = (int64_t)(4 + MIN_OF(size, MIB) / SANDBOX_BYTES_PER_FUEL);
    box->run.fuel -= cost;
    box->run.allocator_fuel -= cost;
    if (box->run.allocator_fuel < 0) {
        read_clock(box);
    }
    if (size == 0) {
        free(old);
        box->used_bytes -= old_size;
        return NULL;
    }
    if (size > old_size && !may_grow(box, size - old_size, size)) {
        return NULL;
    }
    void *block = old ? realloc(old, size) : malloc(size);
    if (!block && size > old_size) {
        end_soon(box, SANDBOX_NODE_MEMORY);
        return NULL;
    }
    box->used_bytes = box->used_bytes - old_size + size;
    return block ? block : old; // Lua counts on shrinking to succeed
}

bool sandbox_open(struct sandbox *box, struct script_node *node) {
    *box = (struct sandbox){.node = node, .run.collect_at_bytes = FIRST_COLLECTION_BYTES};
    box->lua = lua_newstate(allocate, box);
    set_hook(box, MOST_HOOK_COUNT);
    return box->lua != NULL;
}

void sandbox_close(struct sandbox *box) {
    lua_State *lua = box->lua;
    bool huge = box->used_bytes > WORTH_RETURNING_BYTES;
    box->lua = NULL;
    if (lua) {
        lua_close(lua);
    }
    if (huge) {
#ifdef __GLIBC__
        (void)malloc_trim(0); // or each thread's heap would keep its own peak
#endif
    }
    buf_free(&box->call_room);
    sandbox_finish(box);
}

void sandbox_begin(struct sandbox *box, struct script_host *host) {
    box->run = (struct sandbox_run){.host = host,
                                    .fuel = SANDBOX_FUEL,
                                    .allocator_fuel = SANDBOX_FUEL,
                                    .collect_at_bytes = FIRST_COLLECTION_BYTES};
    set_hook(box, MOST_HOOK_COUNT);
}

void sandbox_finish(struct sandbox *box) {
    box->run.host = NULL;
    draw(box, 0);
}

const char *sandbox_end_text(enum sandbox_end end) {
    static const char *const texts[] = {
        [SANDBOX_COMPUTED_TOO_LONG] = "Script exceeded the limit of 2 seconds of computing",
        [SANDBOX_MEMORY] = "Script exceeded the limit of 64 MiB of memory",
        [SANDBOX_NODE_MEMORY] = "Scripts on this node exceeded their limit of 256 MiB of memory",
        [SANDBOX_RECURSION] = "Script exceeded the limit on recursion: stack overflow",
        [SANDBOX_RESULT_SIZE] = "Script's result exceeded the limit of 64 MiB",
        [SANDBOX_RESULT_DEPTH] = "Script's result exceeded the limit of 1000 nested tables",
    };
    return texts[end];
}

struct source {
    struct sandbox *box;
    struct bytes rest;
};

// It collects no garbage, which is not safe at every point of compiling.
static const char *read_source(lua_State *lua, void *context, size_t *size) {
    (void)lua;
    struct source *source = context;
    read_clock(source->box);
    const char *piece = (const char *)source->rest.data;
    *size = source->box->run.end ? 0 : MIN_OF(source->rest.size, SOURCE_PIECE_BYTES);
    source->rest = bytes_after(source->rest, *size);
    return piece;
}

int sandbox_compile(struct sandbox *box, struct bytes source, const char *name) {
    if (source.size > SCRIPT_BODY_BYTES) {
        lua_pushliteral(box->lua, "the source exceeds the limit of 1 MiB");
        return LUA_ERRSYNTAX;
    }
    if (source.size && source.data[0] == LUA_SIGNATURE[0]) {
        lua_pushliteral(box->lua, "bytecode is not accepted");
        return LUA_ERRSYNTAX;
    }
    // The compiler does not keep its own copy of the name from being collected.
    lua_pushstring(box->lua, name);
    int status = lua_load(box->lua, read_source, &(struct source){box, source}, name);
    lua_remove(box->lua, -2);
    sandbox_check(box);
    return status;
}

void sandbox_end(struct sandbox *box, enum sandbox_end why) {
    end_soon(box, why);
    lua_settop(box->lua, MAX_OF(lua_gettop(box->lua), 1)); // any value will do as the error
    lua_error(box->lua);
    abort();
}

void sandbox_collect(struct sandbox *box) {
    box->run.collect_at_bytes = SIZE_MAX;
    // A cycle that is under way spares what has died since it began.
    for (int cycles = 0; cycles < 2;) {
        cycles += lua_gc(box->lua, LUA_GCSTEP, 8);
        read_clock(box);
        sandbox_check(box);
    }
    size_t live = box->used_bytes;
    size_t room = live < SCRIPT_MEMORY_BYTES ? SCRIPT_MEMORY_BYTES - live : 0;
    box->run.collect_at_bytes =
        live + MAX_OF(MIN_OF(live + FIRST_COLLECTION_BYTES, room / 2), 4 * MIB);
    draw(box, live + box->run.outside_bytes);
}

void sandbox_poll(struct sandbox *box) {
    box->run.fuel = SANDBOX_FUEL;
    read_clock(box);
    sandbox_check(box);
    // Lua paces its collector by the number of allocations, and does not run it when one fails.
    // Without this, a few large dead strings would use up the limit.
    if (box->used_bytes > box->run.collect_at_bytes) {
        sandbox_collect(box);
    }
    int count = fitting_hook_count(box);
    if (count != box->hook_count) {
        set_hook(box, count);
    }
}

void sandbox_hold_outside(struct sandbox *box, size_t bytes) {
    box->run.outside_bytes = bytes;
    if (!draw(box, box->used_bytes + bytes)) {
        sandbox_end(box, SANDBOX_NODE_MEMORY);
    }
}

struct bytes sandbox_call_host(struct sandbox *box, const struct script_command *command) {
    struct sandbox_run *run = &box->run;
    // Once the clock runs it is read for every command, since any of them may be slow.
    sandbox_spend(box, run->started_ns ? SANDBOX_FUEL + 1 : SANDBOX_FUEL / 8);
    sandbox_check(box);
    struct bytes reply = {0};
    if (!run->host->call(run->host, command, &reply)) {
        sandbox_end(box, SANDBOX_STOPPED);
    }
    if (run->started_ns) {
        int64_t now = now_ns();
        run->host_ns += now - run->read_ns;
        run->read_ns = now;
    }
    return reply;
}
