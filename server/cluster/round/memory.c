// Remembers rounds.
#include "server/cluster/round/memory.h"

#include "common/util.h"

enum {
    RECENT_ROUNDS = 32
};

static bool contains(const uint64_t *stamps, size_t count, uint64_t stamp) {
    for (size_t i = 0; i < count; i++) {
        if (stamps[i] == stamp) {
            return true;
        }
    }
    return false;
}

bool memory_has(const struct memory *memory, uint64_t stamp) {
    return contains(memory->stamps, MIN_OF(memory->count, MEMORY_ROUNDS), stamp);
}

void memory_add(struct memory *memory, uint64_t stamp) {
    if (!memory_has(memory, stamp)) {
        memory->stamps[memory->count++ % MEMORY_ROUNDS] = stamp;
    }
}

uint64_t *memory_recent(const struct memory *memory, size_t *count) {
    *count = MIN_OF(memory->count, RECENT_ROUNDS);
    uint64_t *stamps = must_calloc(*count, sizeof *stamps);
    for (size_t i = 0; i < *count; i++) {
        stamps[i] = memory->stamps[(memory->count - *count + i) % MEMORY_ROUNDS];
    }
    return stamps;
}

void memory_inherit(struct memory *memory, const Ringcache__Peer__Report *const *reports,
                    unsigned count) {
    unsigned first = 0;
    while (first < count && !reports[first]->finished) {
        first++;
    }
    for (size_t i = 0; first < count && i < MIN_OF(reports[first]->n_recent, RECENT_ROUNDS); i++) {
        uint64_t stamp = reports[first]->recent[i];
        bool shared = true;
        for (unsigned other = first + 1; shared && other < count; other++) {
            shared = !reports[other]->finished ||
                     contains(reports[other]->recent, reports[other]->n_recent, stamp);
        }
        if (shared) {
            memory_add(memory, stamp);
        }
    }
}
