// The watchdog's thread. It counts naps, not time, so a pause of the whole process is harmless.
#include "server/runtime/watchdog.h"

#include "common/log.h"
#include "server/runtime/log_queue.h"

#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    NAP_MS = 100,
    MOST_NAPS = 150, // longer than worker_is_stuck takes, since that can name the worker
    LAST_WORDS_S = 3,
};

static bool started;
static atomic_bool ended;
static atomic_uint naps;

static void *run(void *unused) {
    (void)pthread_setname_np(pthread_self(), "watchdog");
    while (!ended) {
        if (++naps > MOST_NAPS) {
            (void)alarm(LAST_WORDS_S); // the lock may be the log's
            log_error("a stuck thread is holding up the shutdown");
            log_queue_flush();
            _exit(EXIT_FAILURE);
        }
        (void)poll(NULL, 0, NAP_MS);
    }
    return unused;
}

void watchdog_start(void) {
    pthread_t thread;
    if (!started && pthread_create(&thread, NULL, run, NULL) == 0) {
        pthread_detach(thread);
        started = true;
    }
}

void watchdog_feed(void) {
    naps = 0;
}

void watchdog_end(void) {
    ended = true;
}
