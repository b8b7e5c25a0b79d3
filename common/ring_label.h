// Labels: the points that nodes put on the 64-bit circle, and the search among them.
#pragma once

#include "common/ring.h"

// Where label `number` of the node `name` lies: XXH3 of the number, as four little-endian bytes,
// seeded with XXH3 of the name.
uint64_t ring_label_position(const char *name, uint32_t number);

// Writes `labels` to `sorted` by position, with ties broken by the name in `nodes`.
// Returns false when memory has run out.
bool ring_labels_sort(const struct ring_label *labels, size_t count, const struct ring_node *nodes,
                      struct ring_label *sorted);

// The index of the first label at or after `position`, wrapping round. `count` is not 0.
size_t ring_labels_find(const struct ring_label *sorted, size_t count, uint64_t position);
