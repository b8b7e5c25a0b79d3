// Remembers rounds.
#include "server/cluster/slots/round_history.h"

#include "common/util.h"

enum {
    RECENT_ROUNDS = 32
};

static bool contains(const uint64_t *ids, size_t count, uint64_t id) {
    for (size_t i = 0; i < count; i++) {
        if (ids[i] == id) {
            return true;
        }
    }
    return false;
}

bool round_history_has(const struct round_history *history, uint64_t id) {
    return contains(history->ids, MIN_OF(history->count, ROUND_HISTORY_SIZE), id);
}

void round_history_add(struct round_history *history, uint64_t id) {
    if (!round_history_has(history, id)) {
        history->ids[history->count++ % ROUND_HISTORY_SIZE] = id;
    }
}

uint64_t *round_history_recent(const struct round_history *history, size_t *count) {
    *count = MIN_OF(history->count, RECENT_ROUNDS);
    uint64_t *ids = must_calloc(*count, sizeof *ids);
    for (size_t i = 0; i < *count; i++) {
        ids[i] = history->ids[(history->count - *count + i) % ROUND_HISTORY_SIZE];
    }
    return ids;
}

void round_history_inherit(struct round_history *history,
                           const Ringcache__Peer__Report *const *reports, unsigned count) {
    unsigned first = 0;
    while (first < count && !reports[first]->finished) {
        first++;
    }
    for (size_t i = 0; first < count && i < MIN_OF(reports[first]->n_recent, RECENT_ROUNDS); i++) {
        uint64_t id = reports[first]->recent[i];
        bool shared = true;
        for (unsigned other = first + 1; shared && other < count; other++) {
            shared = !reports[other]->finished ||
                     contains(reports[other]->recent, reports[other]->n_recent, id);
        }
        if (shared) {
            round_history_add(history, id);
        }
    }
}
