// The log's queue is two buffers, which change places whenever the log's thread wants more:
//
//   any thread -> [ filling ]     [ being written ] -> the log's thread -> standard error
//
// The lock guards only the first, and is never held across a write.
#include "server/runtime/log_queue.h"

#include "common/log.h"
#include "common/monotonic.h"

#include <errno.h>
#include <event2/event.h>
#include <inttypes.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    BUFFER_BYTES = 256 * 1024, // a line or two about each of a thousand members
    FLUSH_MS = 1000,
};

static struct {
    pthread_mutex_t lock;
    pthread_cond_t filled;
    char *filling;
    size_t size;
    uint64_t gap_lines; // dropped after the last line in `filling`

    atomic_bool busy; // some line is not written yet
    _Atomic uint64_t dropped;
} queue = {.lock = PTHREAD_MUTEX_INITIALIZER, .filled = PTHREAD_COND_INITIALIZER};

// Each has room left for the line that reports a gap.
static char buffers[2][BUFFER_BYTES + LOG_LINE_BYTES];

static void enqueue(const char *line, size_t size) {
    pthread_mutex_lock(&queue.lock);
    // After one line is dropped, shorter ones are too, so that there is a single gap to report.
    if (queue.gap_lines || size > BUFFER_BYTES - queue.size) {
        queue.gap_lines++;
        queue.dropped++;
    } else {
        memcpy(queue.filling + queue.size, line, size);
        queue.size += size;
    }
    queue.busy = true;
    pthread_cond_signal(&queue.filled);
    pthread_mutex_unlock(&queue.lock);
}

// Waits for lines, and returns their buffer, which is the caller's until it calls again.
static const char *take_lines(size_t *size) {
    pthread_mutex_lock(&queue.lock);
    while (!queue.size) {
        queue.busy = false;
        pthread_cond_wait(&queue.filled, &queue.lock);
    }
    char *lines = queue.filling;
    *size = queue.size;
    if (queue.gap_lines) {
        char message[96];
        (void)snprintf(message, sizeof message,
                       "dropped %" PRIu64 " lines of the log: standard error was not being read",
                       queue.gap_lines);
        *size += log_format_line(lines + *size, LOG_LEVEL_ERROR, message);
    }
    queue.filling = buffers[lines == buffers[0]];
    queue.size = queue.gap_lines = 0;
    pthread_mutex_unlock(&queue.lock);
    return lines;
}

static bool write_line(const char *line, size_t size) {
    while (size) {
        ssize_t written = write(STDERR_FILENO, line, size);
        if (written > 0) {
            line += written;
            size -= (size_t)written;
        } else if (written < 0 && errno == EAGAIN) { // the parent made it non-blocking
            (void)poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, -1);
        } else if (written == 0 || errno != EINTR) {
            return false;
        }
    }
    return true;
}

// One write for each line, so that nodes which share a pipe never split each other's lines.
static void *run(void *unused) {
    (void)pthread_setname_np(pthread_self(), "log");
    for (;;) {
        size_t size = 0;
        const char *line = take_lines(&size);
        for (const char *end = line + size; line < end; line += size) {
            size = (size_t)((const char *)memchr(line, '\n', (size_t)(end - line)) - line) + 1;
            queue.dropped += !write_line(line, size);
        }
    }
    return unused;
}

void log_queue_flush(void) {
    int64_t deadline_ms = monotonic_ms() + FLUSH_MS;
    while (queue.busy && monotonic_ms() < deadline_ms) {
        (void)poll(NULL, 0, 1);
    }
}

static void on_abort(int number) {
    log_queue_flush();
    (void)raise(number);
}

// Left to itself, libevent writes to standard error on the thread that has the trouble.
static void on_libevent_message(int severity, const char *message) {
    log_write(severity == EVENT_LOG_ERR ? LOG_LEVEL_ERROR : LOG_LEVEL_WARN, "libevent: %s",
              message);
}

bool log_queue_start(void) {
    queue.filling = buffers[0];
    pthread_t thread;
    errno = pthread_create(&thread, NULL, run, NULL);
    if (errno) {
        return false;
    }
    pthread_detach(thread);
    log_divert(enqueue);
    event_set_log_callback(on_libevent_message);
    (void)atexit(log_queue_flush);
    (void)sigaction(SIGABRT, &(struct sigaction){.sa_handler = on_abort, .sa_flags = SA_RESETHAND},
                    NULL);
    return true;
}

uint64_t log_queue_dropped(void) {
    return queue.dropped;
}
