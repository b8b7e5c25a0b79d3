// Tells an operation that waits for a held key that its turn has come, on whichever node and worker
// it is parked. That only saves time: it would ask again anyway. Any worker may call.
#pragma once

#include "common/buf.h"
#include "server/cluster/link/channels.h"

#include <pthread.h>

struct wakeup {
    uint64_t member;
    unsigned worker;
    unsigned slot;
    uint64_t transaction; // or 0 for the worker's plain operations on that slot
};

// Those of a node that are not yet delivered.
struct wakeups {
    pthread_mutex_t lock;
    struct buf all;
    atomic_bool any;
};

void wakeups_init(struct wakeups *wakeups);
void wakeups_free(struct wakeups *wakeups);

void wakeups_add(struct wakeups *wakeups, const struct turn *turn, struct wakeup wakeup);

// Takes the next that is for the calling worker, if there is one. Worker 0 also sends those that
// are for other members.
bool wakeups_take(struct wakeups *wakeups, struct channels *channels, struct wakeup *wakeup);
