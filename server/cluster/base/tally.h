// A counter that one thread adds to and any thread reads.
#pragma once

#include <stdatomic.h>
#include <stdint.h>

typedef _Atomic uint64_t tally;

// With one writer, the addition itself need not be atomic.
static inline void tally_add(tally *counter, uint64_t amount) {
    uint64_t sum = atomic_load_explicit(counter, memory_order_relaxed) + amount;
    atomic_store_explicit(counter, sum, memory_order_relaxed);
}
