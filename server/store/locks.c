// Waiting for the store's locks. They are held for so short a time that a waiter spins at first,
// and releasing one is a plain store.
#include "server/store/locks.h"

#include "common/prefetch.h"

#include <sched.h>
#include <stdlib.h>
#include <time.h>

enum {
    WORDS_PER_LINE = CACHE_LINE_BYTES / sizeof(lock_word),
    SPINS = 200,
    YIELDS = 50,
    NAP_NS = 50 * 1000,
};

bool locks_init(struct locks *locks, unsigned threads, unsigned slot_count) {
    *locks = (struct locks){0};
    if (threads <= 1) {
        return true;
    }
    locks->slots = calloc(slot_count + 2 * WORDS_PER_LINE, sizeof *locks->slots);
    if (!locks->slots) {
        return false;
    }
    locks->space = locks->slots + slot_count + WORDS_PER_LINE;
    return true;
}

void locks_free(struct locks *locks) {
    free((void *)locks->slots);
}

// A long wait means that the holder has lost its core, and may need this one.
static void back_off(unsigned attempt) {
    if (attempt < SPINS) {
#if defined(__x86_64__)
        __builtin_ia32_pause();
#endif
    } else if (attempt < SPINS + YIELDS) {
        sched_yield();
    } else {
        nanosleep(&(struct timespec){.tv_nsec = NAP_NS}, NULL);
    }
}

void lock_wait(lock_word *lock) {
    unsigned attempt = 0;
    while (atomic_load_explicit(lock, memory_order_relaxed) & LOCK_HELD || !lock_try(lock)) {
        back_off(attempt++);
    }
}

void locks_enter_space(struct locks *locks, int held_slot) {
    if (!locks->slots) {
        return;
    }
    if (held_slot != LOCKS_NO_SLOT) {
        lock_add(&locks->slots[held_slot], LOCK_LENT);
    }
    lock_take(locks->space);
}

void locks_leave_space(struct locks *locks, int held_slot) {
    if (!locks->slots) {
        return;
    }
    if (held_slot != LOCKS_NO_SLOT) {
        lock_add(&locks->slots[held_slot], -LOCK_LENT);
    }
    lock_release(locks->space);
}

lock_word *locks_visit(struct locks *locks, unsigned slot) {
    if (!locks->slots) {
        return NULL;
    }
    lock_word *lock = &locks->slots[slot];
    for (unsigned attempt = 0;; attempt++) {
        uint32_t state = atomic_load_explicit(lock, memory_order_acquire);
        if (state & LOCK_LENT) {
            return NULL;
        }
        if (!(state & LOCK_HELD) && lock_try(lock)) {
            return lock;
        }
        back_off(attempt);
    }
}
