// The thread that reads files again after SIGHUP.
#include "server/runtime/reloader.h"

#include "common/log.h"
#include "common/monotonic.h"
#include "common/util.h"

#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>

enum {
    PATIENCE_MS = 1000
};

struct reloader {
    void (*reload)(void *context);
    void *context;
    pthread_t thread;
    bool joinable;
    atomic_uint asked;        // requests not yet dealt with; the thread ends when there are none
    _Atomic int64_t began_ms; // of the latest reload
};

// One reload does for all the requests that came before it began.
static void *run(void *context) {
    struct reloader *reloader = context;
    (void)pthread_setname_np(pthread_self(), "reload");
    for (unsigned asked = reloader->asked; asked;) {
        reloader->began_ms = monotonic_ms();
        reloader->reload(reloader->context);
        asked = atomic_fetch_sub(&reloader->asked, asked) - asked;
    }
    return NULL;
}

static void join(struct reloader *reloader) {
    if (reloader->joinable) {
        pthread_join(reloader->thread, NULL);
    }
}

struct reloader *reloader_new(void (*reload)(void *context), void *context) {
    struct reloader *reloader = must_calloc(1, sizeof *reloader);
    reloader->reload = reload;
    reloader->context = context;
    return reloader;
}

void reloader_ask(struct reloader *reloader) {
    if (atomic_fetch_add(&reloader->asked, 1) > 0) {
        if (monotonic_ms() - reloader->began_ms > PATIENCE_MS) {
            log_warn("the last reload is still waiting for a file; this one will follow it");
        }
        return;
    }
    join(reloader);
    reloader->began_ms = monotonic_ms();
    reloader->joinable = pthread_create(&reloader->thread, NULL, run, reloader) == 0;
    if (!reloader->joinable) {
        reloader->asked = 0;
        log_error("cannot reload: out of threads or memory");
    }
}

bool reloader_free(struct reloader *reloader) {
    for (int64_t deadline_ms = monotonic_ms() + PATIENCE_MS; reloader->asked;) {
        if (monotonic_ms() >= deadline_ms) {
            return false;
        }
        (void)poll(NULL, 0, 1);
    }
    join(reloader);
    free(reloader);
    return true;
}
