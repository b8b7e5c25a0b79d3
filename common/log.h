// The process's log on standard error: one line an event. Any thread may call.
// Control characters and invalid UTF-8 in a message are escaped, so users' bytes may be logged.
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum log_level {
    LOG_LEVEL_DEBUG,
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARN,
    LOG_LEVEL_ERROR,
    LOG_LEVEL_OFF,
};

// A line stays under PIPE_BUF even when JSON doubles it, so threads' lines never interleave.
enum {
    LOG_MESSAGE_BYTES = 1900,
    LOG_LINE_BYTES = 2 * LOG_MESSAGE_BYTES + 128,
};

// Call before starting threads. Until then the level is info, as text.
void log_configure(enum log_level least, bool json);

// From now on each line, with its newline, goes to `sink` instead, on the thread that logs it.
// Call before starting threads that log.
void log_divert(void (*sink)(const char *line, size_t size));

// For a sink's own lines. `message` is short, plain text. Returns the line's size.
size_t log_format_line(char line[LOG_LINE_BYTES], enum log_level level, const char *message);

// Logs an error, whatever the level, and aborts.
_Noreturn void log_abort(const char *format, ...) __attribute__((format(printf, 1, 2)));

void log_write(enum log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));

#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warn(...) log_write(LOG_LEVEL_WARN, __VA_ARGS__)
#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
