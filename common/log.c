// Writes each event as one line, with one system call, and allocates nothing.
#include "common/log.h"

#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

// A line stays under PIPE_BUF even when JSON doubles it, so threads' lines never interleave.
enum {
    MESSAGE_BYTES = 1900,
    LINE_BYTES = 2 * MESSAGE_BYTES + 128,
};

static enum log_level least_level = LOG_LEVEL_INFO;
static bool as_json;

void log_configure(enum log_level least, bool json) {
    least_level = least;
    as_json = json;
}

static size_t format_line(char line[LINE_BYTES], enum log_level level, const char *message) {
    static const char *const names[] = {"debug", "info", "warn", "error"};
    struct timespec now;
    struct tm utc;
    char time[32];
    clock_gettime(CLOCK_REALTIME, &now);
    (void)strftime(time, sizeof time, "%FT%T", gmtime_r(&now.tv_sec, &utc));
    long ms = now.tv_nsec / 1000000;
    if (!as_json) {
        return (size_t)snprintf(line, LINE_BYTES, "%s.%03ldZ %-5s %s\n", time, ms, names[level],
                                message);
    }
    char *end =
        line + snprintf(line, LINE_BYTES, "{\"time\":\"%s.%03ldZ\",\"level\":\"%s\",\"message\":\"",
                        time, ms, names[level]);
    // The message has been escaped, so these two are all that JSON still objects to.
    for (; *message; message++) {
        if (*message == '"' || *message == '\\') {
            *end++ = '\\';
        }
        *end++ = *message;
    }
    return (size_t)(stpcpy(end, "\"}\n") - line);
}

void log_write(enum log_level level, const char *format, ...) {
    if (level < least_level || level >= LOG_LEVEL_OFF) {
        return;
    }
    int saved_errno = errno;
    char raw[MESSAGE_BYTES + 8];
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);

    char message[MESSAGE_BYTES];
    size_t raw_size = MIN_OF((size_t)MAX_OF(length, 0), sizeof raw - 1);
    text_escape_into(message, sizeof message, bytes_of(raw, raw_size));
    char line[LINE_BYTES];
    size_t size = format_line(line, level, message);
    while (write(STDERR_FILENO, line, size) < 0 && errno == EINTR) {
    }
    errno = saved_errno;
}
