// Chooses different elements at random.
#pragma once

#include "common/rng.h"

#include <stddef.h>

// Returns `count` different ranks below `total`, in ascending order, each such choice being equally
// likely. The caller frees them. Returns NULL when memory has run out.
uint32_t *sample_ranks(struct rng *rng, size_t total, size_t count);
