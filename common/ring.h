// The consistent-hash ring, and the table of slots made from it. Immutable once built.
#pragma once

#include "common/bytes.h"

enum {
    RING_SLOTS = 16384,
    RING_LABELS_PER_WEIGHT = 2048,
    RING_MAX_COPIES = 5,
    RING_MAX_WEIGHT = 100,
    RING_MAX_NODES = UINT16_MAX,
};

// The slot of a key, as Redis Cluster chooses it: CRC16 of the key, or of its {tag}.
uint16_t ring_slot_of(struct bytes key);

// The CRC16 from which the slot is taken.
uint16_t ring_hash_of(struct bytes key);

// The part of a key that is hashed: its tag, or else all of it.
struct bytes ring_tag_of(struct bytes key);

struct ring_node {
    const char *name;
    const char *zone; // "" for none
    uint32_t weight;  // 0 keeps the node off the ring; more than RING_MAX_WEIGHT counts as that
};

struct ring_shape {
    unsigned copies;
    unsigned slot_count;        // RING_SLOTS; the simulator takes a smaller power of two
    unsigned labels_per_weight; // RING_LABELS_PER_WEIGHT; the simulator takes fewer
};

struct ring;

// Keeps no pointer into `nodes`. Returns NULL when memory has run out, or past RING_MAX_NODES.
struct ring *ring_new(const struct ring_node *nodes, size_t count, struct ring_shape shape);
void ring_free(struct ring *ring);

// How many nodes hold each slot: the copies asked for, or all nodes on the ring if that is fewer.
unsigned ring_holder_count(const struct ring *ring);

// The holders of a slot, the owner first, as indexes into the `nodes` that the ring was built from.
const uint16_t *ring_holders(const struct ring *ring, unsigned slot);

// Equal for equal rings, in whatever order their nodes were given.
uint64_t ring_checksum(const struct ring *ring);

struct ring_label {
    uint64_t position;
    uint32_t number; // among its node's labels
    uint16_t node;   // an index, as in ring_holders
};

// Where a slot lies on the 64-bit circle.
uint64_t ring_slot_position(const struct ring *ring, unsigned slot);

// The label that gives a slot its owner. Only for a ring that has holders.
struct ring_label ring_slot_label(const struct ring *ring, unsigned slot);

struct ring_share {
    unsigned owned_slots;
    unsigned copy_slots;
};

// What a node holds. `node` is an index, as in ring_holders.
struct ring_share ring_share(const struct ring *ring, unsigned node);
