// The store's locks: one for each slot, and one for the space that all slots share. stripes.h has
// a third kind, and glance.c reads with none.
//
// The holder of the space lock moves and evicts items of any slot, so it waits for slot locks,
// whose holders may be waiting for space. That would deadlock, so a thread that asks for the space
// lock first lends its slot lock to whoever has the space lock. It is inside a call that may change
// its slot anyway, and cannot go on until the borrower has finished.
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

// A lock's word has these bits, and above them a count of its releases, for readers with no lock.
enum {
    LOCK_HELD = 1,
    LOCK_LENT = 2, // as well as held
    LOCK_RELEASED = 4,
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

// ThreadSanitizer knows no fences, and does not see the reads that these are for.
static inline void lock_fence(memory_order order) {
#ifdef RINGCACHE_TSAN
    atomic_signal_fence(order);
#else
    atomic_thread_fence(order);
#endif
}

static inline bool lock_try(lock_word *lock) {
    if (atomic_fetch_or_explicit(lock, LOCK_HELD, memory_order_acquire) & LOCK_HELD) {
        return false;
    }
    lock_fence(memory_order_release); // a reader that sees any later write sees the lock taken
    return true;
}

static inline void lock_take(lock_word *lock) {
    if (!lock_try(lock)) {
        lock_wait(lock);
    }
}

// Only for the holder. Others set only the bit that is set already, so this needs no atomic
// addition.
static inline void lock_add(lock_word *lock, int change) {
    atomic_store_explicit(lock, atomic_load_explicit(lock, memory_order_relaxed) + (uint32_t)change,
                          memory_order_release);
}

static inline void lock_release(lock_word *lock) {
    lock_add(lock, LOCK_RELEASED - LOCK_HELD);
}

// Both return whether the lock has been free throughout.
static inline bool lock_begin_read(const lock_word *lock, uint32_t *stamp) {
    *stamp = atomic_load_explicit(lock, memory_order_acquire);
    return !(*stamp & LOCK_HELD);
}

static inline bool lock_end_read(const lock_word *lock, uint32_t stamp) {
    lock_fence(memory_order_acquire);
    return atomic_load_explicit(lock, memory_order_relaxed) == stamp;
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
        lock_release(taken);
    }
}
