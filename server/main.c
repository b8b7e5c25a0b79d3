// ringcached: reads its options, and runs one node.
#include "common/huge_block.h"
#include "server/runtime/lifetime.h"

#include <assert.h>
#include <malloc.h>
#include <stdio.h>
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

int main(int argc, char **argv) {
    struct options options;
    struct buf message = {0};
    enum options_status status = options_load(&options, argc, argv, environ, &message);
    if (message.size > 0) {
        (void)fwrite(message.data, 1, message.size, status == OPTIONS_DONE ? stdout : stderr);
    }
    buf_free(&message);
    int code = status == OPTIONS_WRONG ? EXIT_WRONG_OPTION : 0;
    if (status == OPTIONS_RUN) {
        log_configure(options.log_level, options.log_json);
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
