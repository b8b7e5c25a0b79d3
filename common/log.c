// Writes each event as one line, with one system call, and allocates nothing.
#include "common/log.h"

#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static void write_directly(const char *line, size_t size) {
    while (write(STDERR_FILENO, line, size) < 0 && errno == EINTR) {
    }
}

static enum log_level least_level = LOG_LEVEL_INFO;
static bool as_json;
static void (*line_sink)(const char *line, size_t size) = write_directly;

void log_configure(enum log_level least, bool json) {
    least_level = least;
    as_json = json;
    tzset(); // or the first gmtime_r, on whichever thread, would read the time zone's file
}

void log_divert(void (*sink)(const char *line, size_t size)) {
    line_sink = sink;
}

size_t log_format_line(char line[LOG_LINE_BYTES], enum log_level level, const char *message) {
    static const char *const names[] = {"debug", "info", "warn", "error"};
    struct timespec now;
    struct tm utc;
    char time[32];
    clock_gettime(CLOCK_REALTIME, &now);
    (void)strftime(time, sizeof time, "%FT%T", gmtime_r(&now.tv_sec, &utc));
    long ms = now.tv_nsec / 1000000;
    if (!as_json) {
        return (size_t)snprintf(line, LOG_LINE_BYTES, "%s.%03ldZ %-5s %s\n", time, ms, names[level],
                                message);
    }
    char *end = line + snprintf(line, LOG_LINE_BYTES,
                                "{\"time\":\"%s.%03ldZ\",\"level\":\"%s\",\"message\":\"", time, ms,
                                names[level]);
    // The message has been escaped, so these two are all that JSON still objects to.
    for (; *message; message++) {
        if (*message == '"' || *message == '\\') {
            *end++ = '\\';
        }
        *end++ = *message;
    }
    return (size_t)(stpcpy(end, "\"}\n") - line);
}

__attribute__((format(printf, 2, 0))) static void emit(enum log_level level, const char *format,
                                                       va_list arguments) {
    char raw[LOG_MESSAGE_BYTES + 8];
    int length = vsnprintf(raw, sizeof raw, format, arguments);
    char message[LOG_MESSAGE_BYTES];
    size_t raw_size = MIN_OF((size_t)MAX_OF(length, 0), sizeof raw - 1);
    text_escape_into(message, sizeof message, bytes_of(raw, raw_size));
    char line[LOG_LINE_BYTES];
    line_sink(line, log_format_line(line, level, message));
}

void log_write(enum log_level level, const char *format, ...) {
    if (level < least_level || level >= LOG_LEVEL_OFF) {
        return;
    }
    int saved_errno = errno;
    va_list arguments;
    va_start(arguments, format);
    emit(level, format, arguments);
    va_end(arguments);
    errno = saved_errno;
}

void log_abort(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    emit(LOG_LEVEL_ERROR, format, arguments);
    va_end(arguments);
    abort();
}
