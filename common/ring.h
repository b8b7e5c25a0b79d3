// The consistent-hash ring, and the table of slots made from it. Immutable once built.
#pragma once

#include "common/bytes.h"

enum {
    RING_SLOTS = 16384,
    RING_LABELS_PER_WEIGHT = 2048,
    RING_MAX_COPIES = 5,
};

// The slot of a key, as Redis Cluster chooses it: CRC16 of the key, or of its {tag}.
uint16_t ring_slot_of(struct bytes key);

struct ring_node {
    const char *name;
    const char *zone; // "" for none
    uint32_t weight;  // 0 keeps the node off the ring
};

struct ring_shape {
    unsigned copies;
    unsigned slot_count;        // RING_SLOTS; the simulator takes a smaller power of two
    unsigned labels_per_weight; // RING_LABELS_PER_WEIGHT; the simulator takes fewer
};

struct ring;

// Keeps no pointer into `nodes`. Returns NULL when memory has run out.
struct ring *ring_new(const struct ring_node *nodes, size_t count, struct ring_shape shape);
void ring_free(struct ring *ring);

// How many nodes hold each slot: the copies asked for, or all nodes on the ring if that is fewer.
unsigned ring_holder_count(const struct ring *ring);

// The holders of a slot, the owner first, as indexes into the `nodes` that the ring was built from.
const uint16_t *ring_holders(const struct ring *ring, unsigned slot);

// Equal for equal rings, in whatever order their nodes were given.
uint64_t ring_checksum(const struct ring *ring);
