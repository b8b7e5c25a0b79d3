// What a RESP connection listens to on the cluster's bus.
//
//   listening.c  its subscriber, and what each notice leads to
//   pubsub.c     publish and subscribe
//   tracking.c   the commands of client-side caching
//   invalidation.c  what a tracking connection reads, and what it is told
#pragma once

#include "server/protocol/push.h"
#include "server/protocol/resp/command.h"

// The channel through which a RESP2 connection gets another's invalidations.
#define INVALIDATION_CHANNEL "__redis__:invalidate"

// Makes it if there is none yet.
struct subscriber *listening_subscriber(struct command *command);

// Channels, patterns and shard channels.
size_t listening_subscriptions(const struct client *client);

// Lets the connection be found by its id from any node, for CLIENT TRACKING's REDIRECT.
void listening_open_inbox(struct command *command);

// Listens to TOPIC_TRACKING, or stops, as tracking and the inbox now need. Returns false at a
// limit.
bool listening_update_tracking(struct client *client);

// Call for every command of a connection that has a subscriber. It applies CLIENT CACHING to the
// command that follows.
void listening_note_command(struct command *command);

// Call for those of them that are otherwise admitted. Returns false if it has replied, since a
// RESP2 connection may run only a few commands while it is subscribed.
bool listening_admit(struct command *command);

// Forgets all of it, for RESET and when the connection closes.
void listening_end(struct session *session);

// An inbox's name, in `room`.
static inline struct bytes listening_inbox_name(uint64_t id, uint8_t room[NUMBER_INTEGER_BYTES]) {
    return number_format_integer(room, (int64_t)id);
}

// pubsub.c. The variant of those that have one is an enum topic_kind.
void resp_subscribe(struct command *command);
void resp_unsubscribe(struct command *command);
void resp_reply_subscribed(const struct answer *answer);
void resp_reply_unsubscribed(const struct answer *answer);
void resp_publish(struct command *command);
void resp_pubsub_channels(struct command *command);
void resp_reply_channels(const struct answer *answer);
void resp_pubsub_numsub(struct command *command);
void resp_reply_numsub(const struct answer *answer);
void resp_pubsub_numpat(struct command *command);
void pubsub_end_moved_shards(struct session *session); // for protocol.tick
void pubsub_push_message(struct session *session, const struct notice *notice);

// tracking.c
void resp_client_tracking(struct command *command);
void resp_reply_tracking(const struct answer *answer);
void resp_client_caching(struct command *command);
void resp_client_getredir(struct command *command);
void resp_client_trackinginfo(struct command *command);

// invalidation.c
// Call once a command of a tracking connection has made its request.
void invalidation_prepare(struct command *command);
// To the connection, or to the one that it redirects to. With no keys, for every key.
void invalidation_send(struct session *session, const struct bytes *keys, size_t count);
void invalidation_send_all(struct session *session, bool is_flush);
// To this very connection. `keys` is an array of them, or nothing for every key.
void invalidation_push(struct session *session, struct bytes keys);
void invalidation_note_broken_redirect(struct session *session);
