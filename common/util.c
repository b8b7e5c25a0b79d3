// Allocation that cannot fail.
#include "common/util.h"

#include "common/log.h"

#include <stdlib.h>
#include <string.h>
#include <threads.h>

enum {
    ATTEMPTS = 50,
    PAUSE_NS = 10 * 1000 * 1000
};

void *must_realloc(void *old, size_t size) {
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        void *memory = realloc(old, size ? size : 1);
        if (memory) {
            return memory;
        }
        (void)thrd_sleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
    }
    log_abort("out of memory");
}

void *must_calloc(size_t count, size_t size) {
    void *memory = calloc(count ? count : 1, size);
    return memory ? memory : memset(must_realloc(NULL, count * size), 0, count * size);
}
