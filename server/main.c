// ringcached: reads its options, and runs one node.
#include "common/huge_block.h"
#include "server/runtime/lifetime.h"

#include <assert.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    EXIT_WRONG_OPTION = 2,
    HEAP_SLACK_BYTES = 32 * 1024 * 1024,
    OTHER_THREADS = 4, // main, control, log and reload
};

#ifdef __GLIBC__
// glibc's own writes to standard error first, so behind a full pipe the node would hang, not crash.
void __assert_fail(const char *assertion, const char *file, unsigned line, const char *function) {
    log_abort("%s:%u: %s: Assertion `%s' failed", file, line, function, assertion);
}
#endif

static void log_warnings(const struct options *options) {
    for (struct bytes rest = buf_bytes(&options->warnings); rest.size;) {
        const uint8_t *end = memchr(rest.data, '\n', rest.size);
        size_t size = end ? (size_t)(end - rest.data) : rest.size;
        log_warn("%.*s", (int)size, rest.data);
        rest = bytes_after(rest, size + (end != NULL));
    }
}

int main(int argc, char **argv) {
    struct options options;
    struct buf message = {0};
    enum options_status status = options_load(&options, argc, argv, environ, &message);
    if (message.size > 0) {
        (void)fwrite(message.data, 1, message.size, status == OPTIONS_DONE ? stdout : stderr);
    }
    buf_free(&message);
    int code = status == OPTIONS_WRONG ? EXIT_WRONG_OPTION : 0;
    if (status == OPTIONS_UNAVAILABLE) {
        code = EXIT_FAILURE; // which a service manager restarts
    } else if (status != OPTIONS_WRONG) {
        log_configure(options.log_level, options.log_json);
        log_warnings(&options);
    }
    if (status == OPTIONS_RUN) {
#ifdef __GLIBC__
        // By default, replies of some kilobytes make the heap grow and shrink in every turn.
        // Workers give memory back themselves, after a burst.
        (void)mallopt(M_TRIM_THRESHOLD, HEAP_SLACK_BYTES);
        (void)mallopt(M_MMAP_THRESHOLD, HUGE_BLOCK_BYTES);
        // One arena for each thread. Without a limit, a worker's malloc would read it from /sys.
        (void)mallopt(M_ARENA_MAX, (int)(options.threads + options.seed_count + OTHER_THREADS));
#endif
        code = lifetime_run(&options);
    }
    options_free(&options);
    return code;
}
