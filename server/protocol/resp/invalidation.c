// Which keys a tracking connection is told of, and how.
//
// An invalidation must not overtake the reply that it makes stale, or the client would cache that
// for ever. So it waits for the requests that came before it: see session_push.
#include "server/protocol/resp/listening.h"

static void push(struct session *session, struct bytes keys, bool goes_ahead) {
    const struct client *client = session->state;
    struct push push = {.value = keys};
    if (client->settings.resp3) {
        push.head = bytes_of_text(">2\r\n$10\r\ninvalidate\r\n");
        push.tail = bytes_of_text(keys.size ? "" : "_\r\n");
    } else if (session->is_subscribed) {
        push.head = bytes_of_text("*3\r\n$7\r\nmessage\r\n$20\r\n" INVALIDATION_CHANNEL "\r\n");
        push.tail = bytes_of_text(keys.size ? "" : "$-1\r\n");
    } else {
        return; // RESP2 has no way to say it
    }
    (goes_ahead ? session_push_ahead : session_push)(session, &push);
}

void invalidation_push_redirected(struct session *session, struct bytes keys) {
    push(session, keys, false);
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
        push(session, named, false);
    }
    buf_free(&array);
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

// A request may wait out a failover. The client must not go on using its cache all that time.
void invalidation_hurry(struct session *session) {
    const struct listening *listening = &((struct client *)session->state)->listening;
    if ((listening->tracking.is_on && !listening->tracking.redirect) ||
        listening->takes_invalidations) {
        push(session, bytes_of(NULL, 0), true);
    }
}

void invalidation_prepare(struct command *command) {
    const struct listening *listening = &command->client->listening;
    const struct tracking *tracking = &listening->tracking;
    unsigned flags = command->spec->flags;
    // What a script reads is not known here, so all the keys that it names count as read.
    bool reads = flags & (COMMAND_READS | COMMAND_RUNS_SCRIPT);
    bool is_cached = tracking->opts_in    ? tracking->is_exception
                     : tracking->opts_out ? !tracking->is_exception
                                          : !tracking->broadcasts;
    struct op *ops = command->request->ops;
    for (struct op *op = ops; op < ops + command->request->op_count; op++) {
        op->origin = tracking->skips_own ? command->session->id : 0;
        if (!op_has_key(op)) {
            continue;
        }
        if (reads && is_cached) {
            op->options |= OP_TRACKED;
            subscriber_add(listening->subscriber, TOPIC_KEY, op->key.bytes);
        } else if (!reads && flags & COMMAND_WRITES && !tracking->skips_own &&
                   subscriber_remove(listening->subscriber, TOPIC_KEY, op->key.bytes)) {
            // The owner's news could come after this write's reply, and the client would read its
            // own old value meanwhile.
            invalidation_send(command->session, &op->key.bytes, 1);
        }
    }
}
