// An event is one line, whatever bytes it quotes.
#include "common/log.h"
#include "tests/unit/unit.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

enum {
    TIME_BYTES = sizeof "2000-01-01T00:00:00.000Z" - 1
};

static const char *logged(bool json, enum log_level level, const char *message) {
    static char line[2 * PIPE_BUF];
    int ends[2];
    CU_ASSERT_FATAL(pipe2(ends, O_NONBLOCK) == 0);
    int saved = dup(STDERR_FILENO);
    dup2(ends[1], STDERR_FILENO);
    log_configure(LOG_LEVEL_WARN, json);
    log_write(level, "%s", message);
    dup2(saved, STDERR_FILENO);
    ssize_t size = read(ends[0], line, sizeof line - 1);
    line[size > 0 ? size : 0] = '\0';
    close(saved);
    close(ends[0]);
    close(ends[1]);
    return line;
}

static void drops_lower_levels(void) {
    CU_ASSERT_STRING_EQUAL(logged(false, LOG_LEVEL_INFO, "quiet"), "");
}

static void a_message_cannot_forge_a_line(void) {
    CU_ASSERT_STRING_EQUAL(logged(false, LOG_LEVEL_WARN, "a\nb\x1b") + TIME_BYTES,
                           " warn  a\\nb\\x1b\n");
    CU_ASSERT_STRING_EQUAL(logged(true, LOG_LEVEL_ERROR, "\"\n") + strlen("{\"time\":\"") +
                               TIME_BYTES,
                           "\",\"level\":\"error\",\"message\":\"\\\"\\\\n\"}\n");
}

static void the_longest_line_is_whole_and_atomic(void) {
    char message[3 * PIPE_BUF] = {0};
    memset(message, '"', sizeof message - 1);
    const char *line = logged(true, LOG_LEVEL_ERROR, message);
    CU_ASSERT(strlen(line) <= PIPE_BUF);
    CU_ASSERT_STRING_EQUAL(line + strlen(line) - 8, "\\\"...\"}\n");
}

UNIT_MAIN("log", UNIT(drops_lower_levels), UNIT(a_message_cannot_forge_a_line),
          UNIT(the_longest_line_is_whole_and_atomic))
