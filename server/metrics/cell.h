// A number that one thread writes and any may read, so that a relaxed load and store do for an
// increment.
#pragma once

#include <stdatomic.h>
#include <stdint.h>

static inline uint64_t counter_cell_read(_Atomic uint64_t *cell) {
    return atomic_load_explicit(cell, memory_order_relaxed);
}

static inline void counter_cell_add(_Atomic uint64_t *cell, uint64_t amount) {
    atomic_store_explicit(cell, counter_cell_read(cell) + amount, memory_order_relaxed);
}
