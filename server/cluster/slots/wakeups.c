// One short list for the whole node, which is empty unless keys are contended.
#include "server/cluster/slots/wakeups.h"

#include "server/cluster/slots/record.h"

enum {
    MOST_WAKEUPS = 1024
};

void wakeups_init(struct wakeups *wakeups) {
    pthread_mutex_init(&wakeups->lock, NULL);
}

void wakeups_free(struct wakeups *wakeups) {
    buf_free(&wakeups->all);
    pthread_mutex_destroy(&wakeups->lock);
}

static unsigned taker_of(const struct node_config *config, const struct wakeup *wakeup) {
    return wakeup->member == config->id ? wakeup->worker % config->worker_count : 0;
}

void wakeups_add(struct wakeups *wakeups, const struct turn *turn, struct wakeup wakeup) {
    pthread_mutex_lock(&wakeups->lock);
    if (wakeups->all.size < MOST_WAKEUPS * sizeof wakeup) {
        buf_append(&wakeups->all, &wakeup, sizeof wakeup);
    }
    wakeups->any = true;
    pthread_mutex_unlock(&wakeups->lock);
    if (taker_of(turn->config, &wakeup) != turn->worker) {
        turn->config->wake(turn->config->context, taker_of(turn->config, &wakeup));
    }
}

static bool pop(struct wakeups *wakeups, const struct turn *turn, struct wakeup *wakeup) {
    pthread_mutex_lock(&wakeups->lock);
    struct wakeup *all = (struct wakeup *)wakeups->all.data;
    size_t count = wakeups->all.size / sizeof *all;
    size_t at = 0;
    while (at < count && taker_of(turn->config, &all[at]) != turn->worker) {
        at++;
    }
    if (at < count) {
        *wakeup = all[at];
        all[at] = all[count - 1];
        wakeups->all.size -= sizeof *all;
    }
    wakeups->any = wakeups->all.size > 0;
    pthread_mutex_unlock(&wakeups->lock);
    return at < count;
}

bool wakeups_take(struct wakeups *wakeups, struct channels *channels, struct wakeup *wakeup) {
    while (atomic_load_explicit(&wakeups->any, memory_order_relaxed) &&
           pop(wakeups, channels->turn, wakeup)) {
        if (wakeup->member == channels->turn->config->id) {
            return true;
        }
        struct channel *channel = channels_find(channels, wakeup->member, 0);
        if (channel) {
            peer_record_send(channel, &(struct peer_record){.kind = RECORD_WAKE,
                                                            .key.slot = (uint16_t)wakeup->slot,
                                                            .count = wakeup->worker,
                                                            .room = wakeup->transaction});
        }
    }
    return false;
}
