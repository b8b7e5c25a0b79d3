// The store's locks: one for each slot, and one for the space that all slots share.
//
// The holder of the space lock moves and evicts items of any slot, so it waits for slot locks,
// whose holders may be waiting for space. That would deadlock, so a thread that asks for the space
// lock first lends its slot lock to whoever has the space lock. It is inside a call that may change
// its slot anyway, and cannot go on until the borrower has finished.
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum lock_state {
    LOCK_FREE,
    LOCK_HELD,
    LOCK_LENT,
};

typedef _Atomic uint32_t lock_word;

struct locks {
    lock_word *slots; // NULL with one thread
    lock_word *space; // on a cache line of its own
};

bool locks_init(struct locks *locks, unsigned threads, unsigned slot_count);
void locks_free(struct locks *locks);

// The slow half of lock_take.
void lock_wait(lock_word *lock);

static inline bool lock_try(lock_word *lock) {
    uint32_t expected = LOCK_FREE;
    return atomic_compare_exchange_strong_explicit(lock, &expected, LOCK_HELD, memory_order_acquire,
                                                   memory_order_relaxed);
}

static inline void lock_take(lock_word *lock) {
    if (!lock_try(lock)) {
        lock_wait(lock);
    }
}

static inline void lock_set(lock_word *lock, enum lock_state state) {
    atomic_store_explicit(lock, state, memory_order_release);
}

// Fetches the lock's cache line for writing, since another core often has it.
static inline void lock_prefetch(const lock_word *lock) {
#if defined(__x86_64__)
    // Compilers emit this only for a named CPU, though the oldest just ignore it.
    __asm__("prefetchw %0" : : "m"(*(const char *)lock));
#else
    __builtin_prefetch((const void *)lock, 1);
#endif
}

enum {
    LOCKS_NO_SLOT = -1
};

// Takes and releases the space lock. `held_slot` is the caller's locked slot, or LOCKS_NO_SLOT.
void locks_enter_space(struct locks *locks, int held_slot);
void locks_leave_space(struct locks *locks, int held_slot);

// Gets the use of a slot for the holder of the space lock. Pass the result to locks_end_visit.
lock_word *locks_visit(struct locks *locks, unsigned slot);

static inline void locks_end_visit(lock_word *taken) {
    if (taken) {
        lock_set(taken, LOCK_FREE);
    }
}
