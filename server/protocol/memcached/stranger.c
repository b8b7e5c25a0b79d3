// Tells Redis, native and HTTP clients which port they want, and runs none of their bytes.
#include "server/protocol/memcached/stranger.h"

#include <strings.h>

#define WRONG_PORT "this is ringcache's memcached port; "

// Returns the buffer for the connection's last words, or NULL.
static struct buf *farewell(struct session *session) {
    struct request *request = request_new(session, 0);
    if (!request) {
        return NULL;
    }
    request->command = MC_REPLY_RAW;
    return &request->text;
}

bool mc_turn_away_by_first_byte(struct session *session, uint8_t first) {
    if (first != '*' && first != PROTOCOL_NATIVE_FIRST_BYTE) {
        return false;
    }
    struct buf *out = farewell(session);
    unsigned port = session->host->options->port;
    if (out && first == '*') {
        buf_printf(out, "-ERR " WRONG_PORT "Redis clients use port %u\r\n", port);
    } else if (out) {
        buf_printf(out, "SERVER_ERROR " WRONG_PORT "native clients use port %u\r\n", port);
    }
    return true;
}

static bool starts_with(struct bytes word, const char *prefix) {
    size_t size = strlen(prefix);
    return word.size >= size && strncasecmp((const char *)word.data, prefix, size) == 0;
}

// A web page can make a browser send a request here, with commands in its headers or its body.
bool mc_turn_away_http(struct mc_line *line, struct bytes name) {
    struct bytes words = line->words;
    mc_next_word(&words);
    if (!starts_with(mc_next_word(&words), "HTTP/") && !starts_with(name, "Host:")) {
        return false;
    }
    struct buf *out = farewell(line->session);
    if (!out) {
        return true;
    }
    buf_append_text(out, "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\n"
                         "Connection: close\r\n\r\n" WRONG_PORT);
    unsigned port = line->session->host->options->http_port;
    if (port) {
        buf_printf(out, "HTTP is on port %u\n", port);
    } else {
        buf_append_text(out, "HTTP is off: see --http-port\n");
    }
    return true;
}
