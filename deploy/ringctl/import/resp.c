// A Redis connection.
#include "deploy/ringctl/import/resp.h"

#include "common/util.h"

static bool log_in(struct resp *resp, const char *user, const char *password) {
    redisReply *reply =
        user ? resp_call(resp, "AUTH %s %s", user, password) : resp_call(resp, "AUTH %s", password);
    // A server that lacks AUTH repeats the arguments in its error.
    if (resp_is_error(reply, "ERR unknown command")) {
        stream_fail(&resp->stream, "it has no AUTH command");
    } else if (resp_is_error(reply, "")) {
        stream_fail(&resp->stream, "it refused the login: %s", reply->str);
    }
    freeReplyObject(reply);
    return resp->stream.open;
}

bool resp_open(struct resp *resp, const struct dialer *dialer, const struct host_port *server,
               const char *user, const char *password) {
    resp_close(resp);
    if (!stream_open(&resp->stream, dialer, server)) {
        return false;
    }
    resp->reader = redisReaderCreate();
    if (!resp->reader) {
        return stream_fail(&resp->stream, "ringctl is out of memory");
    }
    return !password || log_in(resp, user, password);
}

void resp_close(struct resp *resp) {
    stream_close(&resp->stream);
    if (resp->reader) {
        redisReaderFree(resp->reader);
        resp->reader = NULL;
    }
}

// Takes what one of hiredis's encoders made.
static void queue(struct resp *resp, char *command, long long size) {
    if (size < 0) {
        stream_fail(&resp->stream, "ringctl is out of memory");
        return;
    }
    buf_append(&resp->stream.out, command, (size_t)size);
    redisFreeCommand(command);
}

static void send_list(struct resp *resp, const char *format, va_list arguments) {
    char *command = NULL;
    int size = redisvFormatCommand(&command, format, arguments);
    queue(resp, command, size);
}

void resp_send(struct resp *resp, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    send_list(resp, format, arguments);
    va_end(arguments);
}

void resp_send_words(struct resp *resp, const struct bytes *words, size_t count) {
    const char **texts = must_calloc(count, sizeof(*texts));
    size_t *sizes = must_calloc(count, sizeof(*sizes));
    for (size_t i = 0; i < count; i++) {
        texts[i] = (const char *)words[i].data;
        sizes[i] = words[i].size;
    }
    char *command = NULL;
    long long size = redisFormatCommandArgv(&command, (int)count, texts, sizes);
    queue(resp, command, size);
    free(sizes);
    free(texts);
}

redisReply *resp_read(struct resp *resp) {
    void *reply = NULL;
    struct bytes input;
    while (resp->stream.open && !reply) {
        if (redisReaderGetReply(resp->reader, &reply) != REDIS_OK) {
            stream_fail(&resp->stream, "it does not answer as Redis does (%s)",
                        resp->reader->errstr);
        } else if (!reply && stream_take_any(&resp->stream, &input)) {
            redisReaderFeed(resp->reader, (const char *)input.data, input.size);
        }
    }
    return reply;
}

redisReply *resp_call(struct resp *resp, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    send_list(resp, format, arguments);
    va_end(arguments);
    return resp_read(resp);
}

bool resp_read_ok(struct resp *resp) {
    redisReply *reply = resp_read(resp);
    bool ok = reply && reply->type != REDIS_REPLY_ERROR;
    freeReplyObject(reply);
    return ok;
}

bool resp_is_error(const redisReply *reply, const char *prefix) {
    return resp_is(reply, REDIS_REPLY_ERROR) && bytes_start_with(resp_bytes(reply), prefix);
}

bool resp_is_strings(const redisReply *reply) {
    bool strings = resp_is(reply, REDIS_REPLY_ARRAY);
    for (size_t i = 0; strings && i < reply->elements; i++) {
        strings = resp_is(reply->element[i], REDIS_REPLY_STRING);
    }
    return strings;
}

const redisReply *resp_scan_page(const redisReply *reply, char cursor[CURSOR_BYTES]) {
    if (!resp_is(reply, REDIS_REPLY_ARRAY) || reply->elements != 2 ||
        !resp_is(reply->element[0], REDIS_REPLY_STRING) || reply->element[0]->len >= CURSOR_BYTES ||
        !resp_is_strings(reply->element[1])) {
        return NULL;
    }
    memcpy(cursor, reply->element[0]->str, reply->element[0]->len + 1);
    return reply->element[1];
}

const char *resp_complaint(const redisReply *reply) {
    return resp_is_error(reply, "") ? reply->str : "an answer of the wrong form";
}
