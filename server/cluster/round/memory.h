// The stamps of the rounds that a node has agreed to. A merge trusts a slot that started empty only
// if the other side remembers the round just before.
#pragma once

#include "peer.pb-c.h"

#include <stdbool.h>

enum {
    MEMORY_ROUNDS = 512
};

// All zeros is empty.
struct memory {
    uint64_t stamps[MEMORY_ROUNDS]; // a ring
    size_t count;                   // ever added
};

void memory_add(struct memory *memory, uint64_t stamp);
bool memory_has(const struct memory *memory, uint64_t stamp);

// The last few, for a report. The caller frees the array.
uint64_t *memory_recent(const struct memory *memory, size_t *count);

// A new node gets its slots from the members that have a past, so it remembers what they all do.
void memory_inherit(struct memory *memory, const Ringcache__Peer__Report *const *reports,
                    unsigned count);
