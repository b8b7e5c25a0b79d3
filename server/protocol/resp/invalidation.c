// Which keys a tracking connection is told of, and how.
//
// An invalidation must not overtake the reply that it makes stale, or the client would cache that
// for ever. So it waits for the requests that came before it: see session_push.
#include "server/protocol/resp/listening.h"

enum {
    MOST_NAMED_KEYS = 1024,
    JUST_READ_MS = 20,
};

void invalidation_push(struct session *session, struct bytes keys) {
    const struct client *client = session->state;
    struct push push = {.value = keys, .is_urgent = true};
    if (client->settings.resp3) {
        push.head = bytes_of_text(">2\r\n$10\r\ninvalidate\r\n");
        push.tail = bytes_of_text(keys.size ? "" : "_\r\n");
    } else if (session->is_subscribed) {
        push.head = bytes_of_text("*3\r\n$7\r\nmessage\r\n$20\r\n" INVALIDATION_CHANNEL "\r\n");
        push.tail = bytes_of_text(keys.size ? "" : "$-1\r\n");
    } else {
        return; // RESP2 has no way to say it
    }
    session_push(session, &push);
}

void invalidation_send(struct session *session, const struct bytes *keys, size_t count) {
    const struct client *client = session->state;
    const struct listening *listening = &client->listening;
    struct buf array = {0};
    if (count) {
        resp_put_array(&array, count);
    }
    for (size_t i = 0; i < count; i++) {
        resp_put_bulk(&array, keys[i]);
    }
    struct bytes named = array.failed ? bytes_of(NULL, 0) : buf_bytes(&array);
    uint8_t room[NUMBER_INTEGER_BYTES];
    if (listening->tracking.redirect) {
        subscriber_send(listening->subscriber,
                        listening_inbox_name(listening->tracking.redirect, room), named);
    } else if (client->settings.resp3) {
        invalidation_push(session, named);
    }
    buf_free(&array);
}

// node-redis empties its cache when told to, and yet goes on to cache the reads that it was waiting
// for, unless their keys are named. So the latest keys are named first. After a flush, a connection
// that is at rest gets just what Redis would send.
void invalidation_send_all(struct session *session, bool is_flush) {
    const struct listening *listening = &((struct client *)session->state)->listening;
    bool is_at_rest = !session_newest_request(session) &&
                      session_turn_ms(session) - listening->read_ms > JUST_READ_MS;
    struct bytes keys[MOST_NAMED_KEYS];
    size_t count = subscriber_latest(listening->subscriber, TOPIC_KEY, keys,
                                     is_flush && is_at_rest ? 0 : MOST_NAMED_KEYS);
    if (count) {
        invalidation_send(session, keys, count);
    }
    invalidation_send(session, NULL, 0);
}

void invalidation_note_broken_redirect(struct session *session) {
    struct client *client = session->state;
    client->listening.tracking.redirect_is_broken = true;
    if (client->settings.resp3) {
        struct buf news = {0};
        resp_put_header(&news, '>', 2);
        resp_put_text(&news, "tracking-redir-broken");
        resp_put_integer(&news, (int64_t)client->listening.tracking.redirect);
        if (!news.failed) {
            session_push(session, &(struct push){.head = buf_bytes(&news)});
        }
        buf_free(&news);
    }
}

void invalidation_prepare(struct command *command) {
    struct listening *listening = &command->client->listening;
    const struct tracking *tracking = &listening->tracking;
    unsigned flags = command->spec->flags;
    // What a script reads is not known here, so all the keys that it names count as read.
    bool reads = flags & (COMMAND_READS | COMMAND_RUNS_SCRIPT);
    bool is_cached = tracking->opts_in    ? tracking->is_exception
                     : tracking->opts_out ? !tracking->is_exception
                                          : !tracking->broadcasts;
    // A transaction has one origin, and may have a script that writes keys which are not known
    // here.
    bool is_told_here =
        !reads && flags & COMMAND_WRITES && !tracking->broadcasts && !command->batch;
    struct op *ops = command->request->ops;
    for (struct op *op = ops; op < ops + command->request->op_count; op++) {
        op->origin = tracking->skips_own || is_told_here ? command->session->id : 0;
        if (!op_has_key(op)) {
            continue;
        }
        // The owner's news could come after this write's reply, and the client would read its own
        // old value meanwhile.
        if (flags & COMMAND_WRITES && !tracking->skips_own &&
            subscriber_remove(listening->subscriber, TOPIC_KEY, op->key.bytes)) {
            invalidation_send(command->session, &op->key.bytes, 1);
        }
        if (reads && is_cached) {
            op->options |= OP_TRACKED;
            listening->read_ms = command->session->now_ms;
            subscriber_add(listening->subscriber, TOPIC_KEY, op->key.bytes);
        }
    }
}
