// A sliding window of counters for each sender.
#include "server/net/peer/replay.h"

struct sender {
    uint64_t id;
    uint64_t highest;
    uint64_t seen; // bit n stands for the counter `highest - n`
};

// Adds the sender if it is new. Returns NULL if there is no room.
static struct sender *find_sender(struct replay_guard *guard, uint64_t id) {
    size_t count = guard->senders.size / sizeof(struct sender);
    struct sender *senders = (struct sender *)guard->senders.data;
    size_t low = 0;
    for (size_t high = count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (senders[middle].id == id) {
            return &senders[middle];
        }
        if (senders[middle].id < id) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    if (count == REPLAY_SENDERS_MAX || !buf_reserve(&guard->senders, sizeof *senders)) {
        return NULL;
    }
    guard->senders.size += sizeof *senders;
    senders = (struct sender *)guard->senders.data;
    memmove(&senders[low + 1], &senders[low], (count - low) * sizeof *senders);
    senders[low] = (struct sender){.id = id};
    return &senders[low];
}

bool replay_guard_admit(struct replay_guard *guard, uint64_t sender_id, uint64_t counter) {
    struct sender *sender = find_sender(guard, sender_id);
    if (!sender) {
        return false;
    }
    if (counter > sender->highest) {
        uint64_t ahead = counter - sender->highest;
        sender->seen = ahead < REPLAY_WINDOW ? sender->seen << ahead : 0;
        sender->highest = counter;
    }
    uint64_t behind = sender->highest - counter;
    if (behind >= REPLAY_WINDOW || (sender->seen >> behind & 1)) {
        return false;
    }
    sender->seen |= UINT64_C(1) << behind;
    return true;
}

void replay_guard_free(struct replay_guard *guard) {
    buf_free(&guard->senders);
}
