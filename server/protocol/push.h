// What a protocol sends a client unasked, such as a published message. For its worker's thread.
#pragma once

#include "server/protocol/protocol.h"

// Its bytes are `head`, `value` and `tail`. If `holder` is not NULL, `value` is in it.
struct push {
    struct bytes head, value, tail;
    struct blob *holder;
    // If the replies ahead of it are late, as in a failover, it is sent before them as well.
    bool is_urgent;
};

// A subscriber whose context is the session. The protocol frees it.
struct subscriber *session_new_subscriber(struct session *session, subscriber_hear *hear);

// Sends it after the replies to the requests that have been parsed so far. A client that has left
// too much unread is dropped instead.
void session_push(struct session *session, const struct push *push);

// Answers the requests so far, pushes no more, and closes the connection. `why` is for the log.
void session_hang_up(struct session *session, const char *why);

// The last request that has been parsed, or NULL if all are answered.
const struct request *session_newest_request(const struct session *session);

// The time of this turn. `session.now_ms` is only that of the last one in which it had work.
int64_t session_turn_ms(const struct session *session);
