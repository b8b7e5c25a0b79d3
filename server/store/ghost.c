// The ghost queue of S3-FIFO, without a queue.
#include "server/store/ghost.h"

#include "common/prefetch.h"
#include "common/util.h"

#include <stdatomic.h>
#include <stdlib.h>

bool ghost_init(struct ghost *ghost, size_t bytes) {
    ghost->capacity = MIN_OF(bytes / sizeof *ghost->prints + 1, (size_t)UINT32_MAX);
    ghost->prints = calloc(ghost->capacity, sizeof *ghost->prints);
    return ghost->prints != NULL;
}

void ghost_free(struct ghost *ghost) {
    free((void *)ghost->prints);
}

void ghost_fit(struct ghost *ghost, size_t item_count) {
    size_t wanted = MIN_OF(item_count + 1, ghost->capacity);
    if (wanted > ghost->size * 2 || wanted < ghost->size / 2) {
        ghost->size = wanted;
    }
}

static _Atomic uint16_t *place_of(const struct ghost *ghost, uint64_t hash) {
    return &ghost->prints[(hash >> 32) * atomic_load_explicit(&ghost->size, memory_order_relaxed) >>
                          32];
}

static uint16_t print_of(uint64_t hash) {
    return (uint16_t)hash | 1;
}

void ghost_prefetch(const struct ghost *ghost, uint64_t hash) {
    prefetch_to_write(place_of(ghost, hash));
}

void ghost_add(struct ghost *ghost, uint64_t hash) {
    atomic_store_explicit(place_of(ghost, hash), print_of(hash), memory_order_relaxed);
}

bool ghost_take(struct ghost *ghost, uint64_t hash) {
    _Atomic uint16_t *place = place_of(ghost, hash);
    if (atomic_load_explicit(place, memory_order_relaxed) != print_of(hash)) {
        return false;
    }
    atomic_store_explicit(place, 0, memory_order_relaxed);
    return true;
}
