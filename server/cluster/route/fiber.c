// Fibers on the C library's contexts. The sanitizers are told of each change of stack.
#include "server/cluster/route/fiber.h"

#include "common/util.h"

#include <stdint.h>
#include <sys/mman.h>
#include <ucontext.h>

#ifndef __has_feature
#define __has_feature(name) 0
#endif

#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#include <sanitizer/asan_interface.h>
#define ASAN_LEAVE(...) __sanitizer_start_switch_fiber(__VA_ARGS__)
#define ASAN_ARRIVE(...) __sanitizer_finish_switch_fiber(__VA_ARGS__)
#define ASAN_FORGET(...) __asan_unpoison_memory_region(__VA_ARGS__)
#else
#define ASAN_FORGET(...) ((void)0)
#define ASAN_LEAVE(...) ((void)0)
#define ASAN_ARRIVE(...) ((void)0)
#endif

#ifdef RINGCACHE_TSAN
#include <sanitizer/tsan_interface.h>
#define TSAN(statement) statement
#else
#define TSAN(statement) ((void)0)
#endif

enum {
    STACK_BYTES = 8 * 1024 * 1024, // as a thread's, since a script may recurse as deep on either
    GUARD_BYTES = 64 * 1024,
};

// One end of a switch.
struct side {
    ucontext_t context;
    const void *stack;
    size_t stack_bytes;
    void *asan_state, *tsan_state;
};

struct fiber {
    struct side own, caller;
    void (*body)(void *context); // NULL once it has returned
    void *context;
};

// Not swapcontext, which AddressSanitizer replaces with one that forgets the whole stack's state.
static void switch_sides(struct side *from, struct side *to) {
    volatile bool is_back = false;
    getcontext(&from->context);
    if (is_back) {
        ASAN_ARRIVE(from->asan_state, &to->stack, &to->stack_bytes);
        return;
    }
    is_back = true;
    ASAN_LEAVE(&from->asan_state, to->stack, to->stack_bytes);
    TSAN(__tsan_switch_to_fiber(to->tsan_state, 0));
    setcontext(&to->context);
}

// makecontext passes only ints.
static void run_bodies(unsigned high, unsigned low) {
    struct fiber *fiber = (struct fiber *)(uintptr_t)((uint64_t)high << 32 | low);
    ASAN_ARRIVE(NULL, &fiber->caller.stack, &fiber->caller.stack_bytes);
    for (;;) {
        fiber->body(fiber->context);
        fiber->body = NULL;
        fiber_yield(fiber);
    }
}

static void make_context(struct fiber *fiber) {
    uint64_t address = (uintptr_t)fiber;
    getcontext(&fiber->own.context);
    fiber->own.context.uc_stack =
        (stack_t){.ss_sp = (void *)fiber->own.stack, .ss_size = STACK_BYTES};
    makecontext(&fiber->own.context, (void (*)(void))run_bodies, 2, (unsigned)(address >> 32),
                (unsigned)address);
}

struct fiber *fiber_new(void) {
    uint8_t *memory = mmap(NULL, GUARD_BYTES + STACK_BYTES, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    if (memory == MAP_FAILED) {
        return NULL;
    }
    mprotect(memory, GUARD_BYTES, PROT_NONE);
    madvise(memory, GUARD_BYTES + STACK_BYTES, MADV_NOHUGEPAGE);
    struct fiber *fiber = must_calloc(1, sizeof *fiber);
    fiber->own.stack = memory + GUARD_BYTES;
    fiber->own.stack_bytes = STACK_BYTES;
    TSAN(fiber->own.tsan_state = __tsan_create_fiber(0));
    make_context(fiber);
    return fiber;
}

void fiber_free(struct fiber *fiber) {
    TSAN(__tsan_destroy_fiber(fiber->own.tsan_state));
    ASAN_FORGET(fiber->own.stack, STACK_BYTES); // its last frames, or the next mapping has them
    munmap((uint8_t *)fiber->own.stack - GUARD_BYTES, GUARD_BYTES + STACK_BYTES);
    free(fiber);
}

void fiber_prepare(struct fiber *fiber, void (*body)(void *context), void *context) {
    fiber->body = body;
    fiber->context = context;
}

bool fiber_resume(struct fiber *fiber) {
    TSAN(fiber->caller.tsan_state = __tsan_get_current_fiber());
    switch_sides(&fiber->caller, &fiber->own);
    return !fiber->body;
}

void fiber_yield(struct fiber *fiber) {
    switch_sides(&fiber->own, &fiber->caller);
}
