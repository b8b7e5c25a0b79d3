// Remembers keys that were evicted unread, so that one that soon returns can skip probation.
//
// It is an array of fingerprints in which a newer key overwrites an older. Any thread may call:
// a race only loses a key.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct ghost {
    _Atomic uint16_t *prints;
    size_t capacity;
    _Atomic size_t size; // in use, which follows the number of items; 0 until the first eviction
};

bool ghost_init(struct ghost *ghost, size_t bytes);
void ghost_free(struct ghost *ghost);

// Suits the memory to a cache of `item_count`. A change of size forgets everything, so it is rare.
void ghost_fit(struct ghost *ghost, size_t item_count);

void ghost_prefetch(const struct ghost *ghost, uint64_t hash);
void ghost_add(struct ghost *ghost, uint64_t hash);

// Returns whether the key was remembered, and forgets it.
bool ghost_take(struct ghost *ghost, uint64_t hash);
