// One connection to a node.
#include "common/client/channel.h"

#include "common/monotonic.h"
#include "common/text.h"

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>

void channel_close(struct channel *channel) {
    stream_close(&channel->stream);
    channel->state = CHANNEL_CLOSED;
    channel->preface_read = false;
    channel->used_bytes = 0;
}

void channel_fail(struct channel *channel, enum ringcache_status status, const char *format, ...) {
    const char *host = channel->endpoint->host;
    int size = snprintf(channel->error, sizeof(channel->error),
                        strchr(host, ':') ? "[%s]:%u: " : "%s:%u: ", host, channel->endpoint->port);
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(channel->error + size, sizeof(channel->error) - (size_t)size, format,
                    arguments);
    va_end(arguments);
    channel->status = status;
    channel->unanswered = false;
    channel_close(channel);
}

static void fail_with_stream(struct channel *channel) {
    const struct stream *stream = &channel->stream;
    int cause = stream->failure_errno;
    const char *hint = "";
    if (channel->state != CHANNEL_READY && stream->connected && !stream->failed_in_tls) {
        hint = stream->ssl ? " (check that the node uses TLS, and takes this client's certificate)"
                           : " (check that this is its --port, and whether it uses TLS)";
    }
    channel_fail(channel, cause == ENOMEM ? RINGCACHE_NO_MEMORY : RINGCACHE_UNAVAILABLE, "%s%s%s",
                 stream->failed_in_tls ? "TLS: " : "", stream->failure, hint);
    channel->unanswered = cause == EHOSTUNREACH || cause == ENETUNREACH || cause == ETIMEDOUT;
}

// Dials the addresses from `address_index` on, until one does not fail at once.
static void dial(struct channel *channel, int64_t now_ms) {
    const struct dial_settings *settings = channel->settings;
    const char *name = settings->server_name ? settings->server_name : channel->endpoint->host;
    for (; channel->address_index < channel->address_count; channel->address_index++) {
        const union stream_address *address = &channel->addresses[channel->address_index];
        if (stream_open(&channel->stream, address, settings->tls, name) != STREAM_FAILED) {
            channel->state = CHANNEL_CONNECTING;
            channel->active_ms = now_ms;
            return;
        }
        fail_with_stream(channel);
    }
}

static void dial_next(struct channel *channel, int64_t now_ms) {
    channel->address_index++;
    dial(channel, now_ms);
}

void channel_open(struct channel *channel, int64_t now_ms) {
    const struct endpoint *endpoint = channel->endpoint;
    char port[8];
    (void)snprintf(port, sizeof(port), "%u", endpoint->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM,
                             .ai_flags = AI_NUMERICSERV | (endpoint->seed ? 0 : AI_NUMERICHOST)};
    struct addrinfo *found = NULL;
    int failure = getaddrinfo(endpoint->host, port, &hints, &found);
    if (failure) {
        channel_fail(channel, RINGCACHE_UNAVAILABLE, "%s", gai_strerror(failure));
        return;
    }
    channel->address_count = channel->address_index = 0;
    for (const struct addrinfo *at = found; at; at = at->ai_next) {
        if (channel->address_count < CHANNEL_MAX_ADDRESSES &&
            at->ai_addrlen <= sizeof(union stream_address)) {
            memcpy(&channel->addresses[channel->address_count++], at->ai_addr, at->ai_addrlen);
        }
    }
    freeaddrinfo(found);
    dial(channel, endpoint->seed ? monotonic_ms() : now_ms); // DNS may have taken a while
}

void channel_open_beside(struct channel *channel, const struct channel *model, int64_t now_ms) {
    channel->addresses[0] = model->addresses[model->address_index];
    channel->address_count = 1;
    channel->address_index = 0;
    dial(channel, now_ms);
}

// The ring gives only numeric addresses, so its nodes may also show a certificate for a seed.
static bool has_right_name(const struct channel *channel) {
    const struct dial_settings *settings = channel->settings;
    SSL *ssl = channel->stream.ssl;
    if (settings->server_name) {
        return tls_peer_is(ssl, settings->server_name);
    }
    bool right = tls_peer_is(ssl, channel->endpoint->host);
    for (size_t i = 0; !right && !channel->endpoint->seed && i < settings->seed_count; i++) {
        right = tls_peer_is(ssl, settings->seeds[i].host);
    }
    return right;
}

static void establish(struct channel *channel, int64_t now_ms) {
    const struct dial_settings *settings = channel->settings;
    enum stream_result result = stream_establish(&channel->stream);
    channel->active_ms = now_ms;
    if (result == STREAM_FAILED) {
        fail_with_stream(channel);
    } else if (result == STREAM_DONE && channel->stream.ssl && !has_right_name(channel)) {
        channel_fail(channel, RINGCACHE_UNAVAILABLE, "TLS: the node's certificate is not for %s",
                     settings->server_name ? settings->server_name : channel->endpoint->host);
    } else if (result == STREAM_DONE) {
        channel->state = CHANNEL_GREETING;
        buf_append(&channel->stream.out, NATIVE_PREFACE, NATIVE_PREFACE_BYTES);
        if (settings->password) {
            codec_put_auth(&channel->stream.out, CHANNEL_GREETING_ID, settings->password);
        } else {
            codec_put_ping(&channel->stream.out, CHANNEL_GREETING_ID);
        }
        channel_send(channel, now_ms);
    }
}

static void read_preface(struct channel *channel) {
    struct bytes input = buf_bytes(&channel->stream.in);
    bool whole = input.size >= NATIVE_PREFACE_BYTES;
    if (whole && native_preface_version(input.data) == NATIVE_VERSION) {
        channel->preface_read = true;
        channel->used_bytes = NATIVE_PREFACE_BYTES;
    } else if (whole || (input.size && input.data[0] != (uint8_t)NATIVE_PREFACE[0])) {
        const uint8_t *line_end = memchr(input.data, '\r', input.size);
        input.size = line_end ? (size_t)(line_end - input.data) : input.size;
        channel_fail(channel, RINGCACHE_UNAVAILABLE,
                     "not the native protocol (check that this is a node's --port, and whether it "
                     "uses TLS); it said: %s",
                     TEXT_SHOWN(input));
    }
}

static void read_greeting(struct channel *channel) {
    if (!channel->preface_read) {
        read_preface(channel);
    }
    struct reply reply;
    if (!channel->preface_read || !channel_next(channel, &reply)) {
        return;
    }
    if (reply.status != RINGCACHE_OK) {
        bool usable = RINGCACHE_IS_ERROR(reply.status) && reply.status < RINGCACHE_OUTCOME_UNKNOWN;
        channel_fail(channel, usable ? reply.status : RINGCACHE_UNAVAILABLE, "%s",
                     TEXT_SHOWN(reply.error));
    } else if (channel->endpoint->member_id && channel->endpoint->member_id != reply.member_id) {
        channel_fail(channel, RINGCACHE_UNAVAILABLE, "another node answers at this address");
    } else {
        channel->state = CHANNEL_READY;
    }
}

static void receive(struct channel *channel, int64_t now_ms) {
    struct stream *stream = &channel->stream;
    if (channel->used_bytes) {
        buf_consume(&stream->in, channel->used_bytes);
        channel->used_bytes = 0;
    }
    uint64_t moved_bytes = stream->moved_bytes;
    if (stream_receive(stream) == STREAM_FAILED) {
        fail_with_stream(channel);
    } else if (stream->moved_bytes != moved_bytes) {
        channel->active_ms = now_ms;
    }
}

void channel_handle(struct channel *channel, short events, int64_t now_ms) {
    enum channel_state before = channel->state;
    if (before == CHANNEL_CONNECTING) {
        establish(channel, now_ms);
    } else if (events != POLLOUT || channel->stream.wants_write) {
        receive(channel, now_ms);
    }
    if (before == CHANNEL_GREETING && channel->state == CHANNEL_GREETING) {
        read_greeting(channel);
        channel_send(channel, now_ms);
    }
    if (before != CHANNEL_READY && channel->state == CHANNEL_CLOSED &&
        channel->status != RINGCACHE_AUTH_REQUIRED && channel->status != RINGCACHE_AUTH_FAILED) {
        dial_next(channel, now_ms);
    }
}

void channel_send(struct channel *channel, int64_t now_ms) {
    struct stream *stream = &channel->stream;
    uint64_t moved_bytes = stream->moved_bytes;
    // What the node sent before it closed is still to be read, and then poll reports the end.
    if (stream_send(stream) == STREAM_FAILED && stream->failure_errno != EPIPE &&
        stream->failure_errno != ECONNRESET) {
        fail_with_stream(channel);
    } else if (stream->moved_bytes != moved_bytes) {
        channel->active_ms = now_ms;
    }
}

bool channel_next(struct channel *channel, struct reply *reply) {
    struct bytes input = bytes_after(buf_bytes(&channel->stream.in), channel->used_bytes);
    if (input.size < NATIVE_LENGTH_BYTES) {
        return false;
    }
    size_t length = native_get_length(input.data);
    if (length <= NATIVE_MAX_FRAME_BYTES && input.size - NATIVE_LENGTH_BYTES < length) {
        return false;
    }
    if (length > NATIVE_MAX_FRAME_BYTES ||
        !codec_read_reply(bytes_of(input.data + NATIVE_LENGTH_BYTES, length), reply)) {
        channel_fail(channel, RINGCACHE_UNAVAILABLE, "the node sent a malformed response");
        return false;
    }
    if (reply->id == 0) {
        channel_fail(channel, RINGCACHE_REFUSED, "%s", TEXT_SHOWN(reply->error));
        return false;
    }
    channel->used_bytes += NATIVE_LENGTH_BYTES + length;
    return true;
}

int64_t channel_check_time(struct channel *channel, int64_t now_ms) {
    int64_t timeout_ms = channel->settings->connect_timeout_ms;
    if (channel->state == CHANNEL_CLOSED || channel->state == CHANNEL_READY) {
        return INT64_MAX;
    }
    if (now_ms - channel->active_ms >= timeout_ms) {
        channel_fail(channel, RINGCACHE_UNAVAILABLE, "no answer within %lld ms",
                     (long long)timeout_ms);
        channel->unanswered = true;
        dial_next(channel, now_ms);
    }
    return channel->active_ms + timeout_ms;
}
