// Remembers which counters each sender has used, so that none is admitted twice.
// All zeros is an empty guard. One thread at a time.
#pragma once

#include "common/buf.h"

enum {
    REPLAY_WINDOW = 64, // how far a counter may lag behind the sender's highest
    // Forgetting a sender would admit its replays, so past this many, new ones are refused instead.
    REPLAY_SENDERS_MAX = 1 << 20,
};

struct replay_guard {
    struct buf senders; // an array, sorted by id
};

bool replay_guard_admit(struct replay_guard *guard, uint64_t sender_id, uint64_t counter);
void replay_guard_free(struct replay_guard *guard);
