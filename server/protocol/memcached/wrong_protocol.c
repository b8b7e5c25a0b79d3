// Tells Redis, native and HTTP clients which port they want, and runs none of their bytes.
#include "server/protocol/memcached/wrong_protocol.h"

#include "common/native_frame.h"
#include "server/protocol/native/encode.h"

#include <stdio.h>
#include <strings.h>

#define WRONG_PORT "this is ringcache's memcached port; "

enum spoken_protocol {
    SPEAKS_REDIS,
    SPEAKS_NATIVE,
    SPEAKS_HTTP,
};

static void turn_away(struct session *session, enum spoken_protocol spoken) {
    struct request *request = request_new(session, 0);
    if (request) {
        request->command = MC_REPLY_WRONG_PROTOCOL;
        request->words[0] = spoken;
    }
}

bool mc_turn_away_by_first_byte(struct session *session, uint8_t first) {
    if (first != '*' && first != PROTOCOL_NATIVE_FIRST_BYTE) {
        return false;
    }
    turn_away(session, first == '*' ? SPEAKS_REDIS : SPEAKS_NATIVE);
    return true;
}

static bool starts_in_any_case(struct bytes word, const char *prefix) {
    size_t size = strlen(prefix);
    return word.size >= size && strncasecmp((const char *)word.data, prefix, size) == 0;
}

// A web page can make a browser send a request here, with commands in its headers or its body.
bool mc_turn_away_http(struct mc_line *line, struct bytes name) {
    struct bytes words = line->words;
    mc_next_word(&words);
    if (!starts_in_any_case(mc_next_word(&words), "HTTP/") && !starts_in_any_case(name, "Host:")) {
        return false;
    }
    turn_away(line->session, SPEAKS_HTTP);
    return true;
}

static void reply_native(const struct options *options, struct output *output) {
    char text[96];
    (void)snprintf(text, sizeof text, WRONG_PORT "native clients use port %u", options->port);
    buf_append(&output->buf, NATIVE_PREFACE, NATIVE_PREFACE_BYTES);
    native_encode_status(output, 0, NATIVE_STATUS(REFUSED), text);
}

static void reply_http(const struct options *options, struct buf *out) {
    buf_append_text(out, "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\n"
                         "Connection: close\r\n\r\n" WRONG_PORT);
    if (options->http_port) {
        buf_printf(out, "HTTP is on port %u\n", options->http_port);
    } else {
        buf_append_text(out, "HTTP is off: see --http-port\n");
    }
}

void mc_reply_wrong_protocol(const struct session *session, const struct request *request,
                             struct output *output) {
    const struct options *options = session->server->options;
    switch ((enum spoken_protocol)request->words[0]) {
    case SPEAKS_REDIS:
        buf_printf(&output->buf, "-ERR " WRONG_PORT "Redis clients use port %u\r\n", options->port);
        break;
    case SPEAKS_NATIVE:
        reply_native(options, output);
        break;
    case SPEAKS_HTTP:
        reply_http(options, &output->buf);
        break;
    }
}
