// The ghost queue of S3-FIFO, without a queue.
#include "server/store/ghost.h"

#include "common/util.h"

#include <stdlib.h>

bool ghost_init(struct ghost *ghost, size_t bytes) {
    ghost->capacity = MIN_OF(bytes / sizeof *ghost->prints + 1, (size_t)UINT32_MAX);
    ghost->prints = calloc(ghost->capacity, sizeof *ghost->prints);
    return ghost->prints != NULL;
}

void ghost_free(struct ghost *ghost) {
    free(ghost->prints);
}

void ghost_fit(struct ghost *ghost, size_t item_count) {
    size_t wanted = MIN_OF(item_count + 1, ghost->capacity);
    if (wanted > ghost->size * 2 || wanted < ghost->size / 2) {
        ghost->size = wanted;
    }
}

static uint16_t *place_of(const struct ghost *ghost, uint64_t hash) {
    return &ghost->prints[(hash >> 32) * ghost->size >> 32];
}

static uint16_t print_of(uint64_t hash) {
    return (uint16_t)hash | 1;
}

void ghost_prefetch(const struct ghost *ghost, uint64_t hash) {
    __builtin_prefetch(place_of(ghost, hash));
}

void ghost_add(struct ghost *ghost, uint64_t hash) {
    *place_of(ghost, hash) = print_of(hash);
}

bool ghost_take(struct ghost *ghost, uint64_t hash) {
    uint16_t *place = place_of(ghost, hash);
    if (*place != print_of(hash)) {
        return false;
    }
    *place = 0;
    return true;
}
