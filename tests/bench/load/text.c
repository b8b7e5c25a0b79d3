// The dialects made of lines: RESP, and memcached's multi-key get and meta commands.
#include "tests/bench/load/dialect.h"

#include <ctype.h>

// Takes a line with its CRLF off the input. Returns false if there is no whole line.
static bool take_line(struct bytes *input, struct bytes *line) {
    const uint8_t *end = input->size ? memchr(input->data, '\n', input->size) : NULL;
    if (!end) {
        return false;
    }
    *line = bytes_of(input->data, (size_t)(end + 1 - input->data));
    *input = bytes_after(*input, line->size);
    return true;
}

static bool is_line(struct bytes line, const char *text) {
    return bytes_equal(line, bytes_of_text(text));
}

static void put_size_line(size_t size, struct buf *output) {
    char text[32];
    char *at = text + sizeof text;
    *--at = '\n';
    *--at = '\r';
    for (; size; size /= 10) {
        *--at = (char)('0' + size % 10);
    }
    buf_append(output, at, (size_t)(text + sizeof text - at));
}

// Returns 0 unless the line is a number and a CRLF.
static size_t read_size_line(struct bytes line) {
    size_t size = 0;
    size_t at = 0;
    for (; at < line.size && at < 10 && isdigit(line.data[at]); at++) {
        size = size * 10 + (line.data[at] - '0');
    }
    return is_line(bytes_after(line, at), "\r\n") ? size : 0;
}

static bool skip(struct bytes *line, struct bytes prefix) {
    if (line->size < prefix.size || memcmp(line->data, prefix.data, prefix.size) != 0) {
        return false;
    }
    *line = bytes_after(*line, prefix.size);
    return true;
}

// Takes the value that `line` announces, which is `prefix` and then a size.
static enum outcome take_value(const struct script *script, const struct request *request,
                               struct bytes line, const char *prefix, struct bytes *input) {
    size_t size = skip(&line, bytes_of_text(prefix)) ? read_size_line(line) : 0;
    if (!size || size > script->workload.value_bytes) {
        return OUTCOME_WRONG;
    }
    if (input->size < size + 2) {
        return OUTCOME_PARTIAL;
    }
    struct bytes value = bytes_of(input->data, size);
    *input = bytes_after(*input, size);
    return workload_is_value(&script->workload, request->key, value) &&
                   skip(input, bytes_of_text("\r\n"))
               ? OUTCOME_HIT
               : OUTCOME_WRONG;
}

static void put_keyed(struct buf *output, const char *before, const struct request *request,
                      const char *after) {
    buf_append_text(output, before);
    buf_append(output, request->key, sizeof request->key);
    buf_append_text(output, after);
}

static void put_write(const struct script *script, const char *before,
                      const struct request *request, const char *after, struct buf *output) {
    put_keyed(output, before, request, after);
    size_t size = dialect_value_bytes(script, request);
    put_size_line(size, output);
    dialect_put_value(script, request, size, output);
    buf_append_text(output, "\r\n");
}

// The replies of a dialect that answers each request by itself.
struct words {
    const char *stored, *miss, *hit_prefix;
};

static enum outcome take_reply(const struct script *script, const struct request *request,
                               struct words words, struct bytes *input) {
    struct bytes line;
    if (!take_line(input, &line)) {
        return OUTCOME_PARTIAL;
    }
    if (!request->is_get) {
        return is_line(line, words.stored) ? OUTCOME_STORED : OUTCOME_WRONG;
    }
    return is_line(line, words.miss) ? OUTCOME_MISS
                                     : take_value(script, request, line, words.hit_prefix, input);
}

static void put_resp(const struct script *script, const struct request *requests, size_t count,
                     struct buf *output) {
    for (const struct request *request = requests; request < requests + count; request++) {
        if (request->is_get) {
            put_keyed(output, "*2\r\n$3\r\nGET\r\n$16\r\n", request, "\r\n");
        } else if (!script->expire_at_ms) {
            put_write(script, "*3\r\n$3\r\nSET\r\n$16\r\n", request, "\r\n$", output);
        } else {
            put_write(script, "*5\r\n$3\r\nSET\r\n$16\r\n", request, "\r\n$", output);
            buf_printf(output, "$4\r\nPXAT\r\n$13\r\n%013llu\r\n",
                       (unsigned long long)script->expire_at_ms);
        }
    }
}

static enum outcome take_resp(const struct script *script, const struct request *request,
                              struct bytes *input) {
    return take_reply(script, request, (struct words){"+OK\r\n", "$-1\r\n", "$"}, input);
}

static void put_meta(const struct script *script, const struct request *requests, size_t count,
                     struct buf *output) {
    for (const struct request *request = requests; request < requests + count; request++) {
        if (request->is_get) {
            put_keyed(output, "mg ", request, " v\r\n");
        } else {
            put_write(script, "ms ", request, " ", output);
        }
    }
}

static enum outcome take_meta(const struct script *script, const struct request *request,
                              struct bytes *input) {
    return take_reply(script, request, (struct words){"HD\r\n", "EN\r\n", "VA "}, input);
}

static void put_multiget(const struct script *script, const struct request *requests, size_t count,
                         struct buf *output) {
    const char *before = "get ";
    for (const struct request *request = requests; request < requests + count; request++) {
        if (request->is_get) {
            put_keyed(output, before, request, request->ends_batch ? "\r\n" : "");
            before = " ";
        } else {
            put_write(script, "set ", request, " 0 0 ", output);
        }
    }
}

static enum outcome take_multiget(const struct script *script, const struct request *request,
                                  struct bytes *input) {
    if (!request->is_get) {
        return take_reply(script, request, (struct words){"STORED\r\n", "", ""}, input);
    }
    struct bytes rest = *input;
    struct bytes line;
    if (!take_line(&rest, &line)) {
        return OUTCOME_PARTIAL;
    }
    // A miss shows only as a line that belongs to a later key, or the end.
    enum outcome outcome = OUTCOME_MISS;
    if (skip(&line, bytes_of_text("VALUE ")) &&
        skip(&line, bytes_of(request->key, sizeof request->key))) {
        *input = rest;
        outcome = take_value(script, request, line, " 0 ", input);
    }
    if (!request->ends_batch || outcome == OUTCOME_PARTIAL || outcome == OUTCOME_WRONG) {
        return outcome;
    }
    if (!take_line(input, &line)) {
        return OUTCOME_PARTIAL;
    }
    return is_line(line, "END\r\n") ? outcome : OUTCOME_WRONG;
}

const struct dialect dialect_resp = {"resp", "", put_resp, take_resp};
const struct dialect dialect_meta = {"meta", "", put_meta, take_meta};
const struct dialect dialect_multiget = {"multiget", "", put_multiget, take_multiget};
