// A connection's subscriber, and what each kind of notice means for it.
#include "server/protocol/resp/listening.h"

static void hear_message(struct session *session, const struct notice *notice) {
    if (notice->topic_kind == TOPIC_INBOX) {
        invalidation_push(session, notice->payload);
    } else if (notice->topic_kind == TOPIC_UNHEARD) {
        invalidation_note_broken_redirect(session);
    } else {
        pubsub_push_message(session, notice);
    }
}

static void hear(void *context, const struct notice *notice) {
    struct session *session = context;
    const struct listening *listening = &((struct client *)session->state)->listening;
    if (notice->kind == NOTICE_MESSAGE) {
        hear_message(session, notice);
    } else if (notice->kind == NOTICE_GAP) {
        if (listening->is_confirmed) {
            session_hang_up(session, "it may have missed a published message");
        }
    } else if (notice->kind == NOTICE_UPGRADING) {
        if (listening->is_confirmed || listening->tracking.is_on) {
            session_hang_up(session,
                            "a node of an older release has joined, which tells it nothing");
        }
    } else if (notice->kind == NOTICE_KEYS) {
        invalidation_send(session, notice->keys, notice->key_count);
    } else if (listening->tracking.is_on) {
        invalidation_send_all(session, notice->kind == NOTICE_FLUSH);
    } else if (notice->kind == NOTICE_DOUBT) {
        invalidation_push(session, bytes_of(NULL, 0));
    }
}

struct subscriber *listening_subscriber(struct command *command) {
    struct listening *listening = &command->client->listening;
    if (!listening->subscriber) {
        listening->subscriber = session_new_subscriber(command->session, hear);
    }
    return listening->subscriber;
}

size_t listening_subscriptions(const struct client *client) {
    const struct subscriber *subscriber = client->listening.subscriber;
    return subscriber ? subscriber_count(subscriber, TOPIC_CHANNEL) +
                            subscriber_count(subscriber, TOPIC_PATTERN) +
                            subscriber_count(subscriber, TOPIC_SHARD)
                      : 0;
}

// At a limit it stays unknown, and a REDIRECT to it is refused.
void listening_open_inbox(struct command *command) {
    uint8_t room[NUMBER_INTEGER_BYTES];
    subscriber_add(listening_subscriber(command), TOPIC_INBOX,
                   listening_inbox_name(command->session->id, room));
}

bool listening_update_tracking(struct client *client) {
    const struct listening *listening = &client->listening;
    if (listening->tracking.is_on || listening->takes_invalidations) {
        return subscriber_add(listening->subscriber, TOPIC_TRACKING, bytes_of(NULL, 0));
    }
    subscriber_remove(listening->subscriber, TOPIC_TRACKING, bytes_of(NULL, 0));
    return true;
}

static void answer_ping(struct command *command) {
    struct buf *out = command_out(command);
    resp_put_array(out, 2);
    resp_put_text(out, "pong");
    resp_put_bulk(out, command->count == 2 ? command->args[1] : bytes_of_text(""));
}

void listening_note_command(struct command *command) {
    struct client *client = command->client;
    struct tracking *tracking = &client->listening.tracking;
    if (!client->transaction.open) {
        tracking->is_exception = tracking->next_is_exception;
        tracking->next_is_exception &= command->spec && resp_word_is(command->args[0], "client");
    }
}

bool listening_admit(struct command *command) {
    // RESP2 cannot tell a reply from a message.
    if (command->resp3 || !listening_subscriptions(command->client) ||
        command->spec->flags & COMMAND_WHILE_SUBSCRIBED) {
        return true;
    }
    if (!resp_word_is(command->args[0], "ping")) {
        command_error(command,
                      "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / "
                      "QUIT / RESET are allowed in this context",
                      command->spec->name);
    } else if (command->count > 2) {
        command_arity_error(command);
    } else {
        answer_ping(command);
    }
    return false;
}

void listening_end(struct session *session) {
    struct listening *listening = &((struct client *)session->state)->listening;
    counters_subtract(session->server->counters, COUNTER_TRACKING_CLIENTS,
                      listening->tracking.is_on);
    counters_subtract(session->server->counters, COUNTER_SUBSCRIBERS, session->is_subscribed);
    subscriber_free(listening->subscriber);
    *listening = (struct listening){0};
    session->is_subscribed = false;
}
