// Tells HTTP, memcached and peer traffic which port it wants.
#include "server/protocol/resp/wrong_protocol.h"

#include "common/util.h"
#include "server/protocol/resp/command.h"

static bool is_one_of(struct bytes word, const char *const *names) {
    while (*names && !resp_word_is(word, *names)) {
        names++;
    }
    return *names != NULL;
}

static bool is_http(const struct frame *frame) {
    static const char *const giveaways[] = {"post", "host:", NULL};
    static const char *const methods[] = {"get",     "head",  "put",   "delete", "connect",
                                          "options", "trace", "patch", "pri",    NULL};
    if (is_one_of(frame->args[0], giveaways)) {
        return true;
    }
    return frame->count >= 3 && bytes_start_with(frame->args[frame->count - 1], "HTTP/") &&
           (is_one_of(frame->args[0], methods) || bytes_start_with(frame->args[1], "/"));
}

// A line that data follows, which must never be read as commands.
static bool is_memcached_store(const struct frame *frame) {
    static const char *const names[] = {"set", "add", "replace", "append", "prepend", "cas", NULL};
    int64_t number = 0;
    if (resp_word_is(frame->args[0], "ms")) {
        return frame->count >= 3 && number_parse_integer(frame->args[2], &number);
    }
    return frame->count >= 5 && is_one_of(frame->args[0], names) &&
           number_parse_integer(frame->args[2], &number) &&
           number_parse_integer(frame->args[3], &number) &&
           number_parse_integer(frame->args[4], &number);
}

static bool is_memcached_other(const struct frame *frame) {
    static const char *const names[] = {"gets",      "gat",   "gats", "delete", "version",
                                        "flush_all", "stats", "mg",   "md",     "ma",
                                        "mn",        "me",    NULL};
    static const char *const with_more_words[] = {"get", "incr", "decr", NULL};
    return is_one_of(frame->args[0], names) ||
           (frame->count > 2 && is_one_of(frame->args[0], with_more_words));
}

static void say_port(struct buf *out, const char *protocol, const char *option, unsigned port) {
    buf_append_text(out, "this is ringcache's port for Redis and native clients; ");
    if (port) {
        buf_printf(out, "%s is on port %u (%s)", protocol, port, option);
    } else {
        buf_printf(out, "%s is off on this node (%s)", protocol, option);
    }
}

void wrong_protocol_binary(const struct options *options, struct bytes request,
                           struct buf *answer) {
    struct buf text = {0};
    say_port(&text, "memcached", "--memcached-port", options->memcached_port);
    // A response to that opcode, with the status "unknown command" and the text as its body.
    uint8_t header[WRONG_PROTOCOL_BINARY_BYTES] = {
        0x81, request.data[1], [7] = 0x81, [11] = (uint8_t)text.size};
    memcpy(header + 12, request.data + 12, 4); // the opaque
    buf_append(answer, header, sizeof header);
    resp_put_items(answer, &text);
}

bool wrong_protocol_line(const struct options *options, const struct frame *frame, bool first,
                         struct buf *answer) {
    if (is_http(frame)) {
        buf_append_text(answer, "HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\n");
        say_port(answer, "HTTP", "--http-port", options->http_port);
    } else if (is_memcached_store(frame) || (first && is_memcached_other(frame))) {
        buf_append_text(answer, "SERVER_ERROR ");
        say_port(answer, "memcached", "--memcached-port", options->memcached_port);
    } else if (resp_word_is(frame->args[0], "ringcache-peer")) {
        buf_append_text(answer, "-ERR ");
        say_port(answer, "the peer protocol", "--peer-port", options->peer_port);
    } else {
        return false;
    }
    buf_append_text(answer, "\r\n");
    return true;
}
