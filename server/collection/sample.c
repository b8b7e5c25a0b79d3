// Draws ranks without replacement, in time that goes with how many are drawn.
#include "server/collection/sample.h"

#include <assert.h>
#include <stdlib.h>

enum {
    SPARSE_ONE_IN = 32 // below this share, draws seldom collide
};

static int compare_ranks(const void *a, const void *b) {
    uint32_t left = *(const uint32_t *)a;
    uint32_t right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

static void draw_sparse(struct rng *rng, size_t total, size_t count, uint32_t *ranks) {
    for (size_t different = 0; different < count;) {
        for (size_t i = different; i < count; i++) {
            ranks[i] = (uint32_t)rng_below(rng, total);
        }
        qsort(ranks, count, sizeof *ranks, compare_ranks);
        different = 1;
        for (size_t i = 1; i < count; i++) {
            if (ranks[i] != ranks[different - 1]) {
                ranks[different++] = ranks[i];
            }
        }
    }
}

// Selection sampling: each rank is taken with the chance of those still wanted among those left.
static void draw_dense(struct rng *rng, size_t total, size_t count, uint32_t *ranks) {
    for (size_t rank = 0, taken = 0; taken < count; rank++) {
        if (rng_below(rng, total - rank) < count - taken) {
            ranks[taken++] = (uint32_t)rank;
        }
    }
}

uint32_t *sample_ranks(struct rng *rng, size_t total, size_t count) {
    assert(count <= total);
    uint32_t *ranks = malloc((count + 1) * sizeof *ranks);
    if (ranks) {
        (count <= 1 + total / SPARSE_ONE_IN ? draw_sparse : draw_dense)(rng, total, count, ranks);
    }
    return ranks;
}
