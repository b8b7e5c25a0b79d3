// A post is what travels on the bus: between nodes as a field of a frame, and in the same form
// between a node's threads. Any thread may call.
#pragma once

#include "server/cluster/base/subscriber.h"

// See Post in peer.proto.
enum post_kind {
    POST_MESSAGE = 0,
    POST_INTEREST = 1,
    POST_MARK = 2,
    POST_DONE = 3,
    POST_GREETED = 4,
    POST_WELCOME = 5,
    POST_FAREWELL = 6,
    POST_DOUBT = 7,

    // Only within a node. The first two have an operation's address as `number`.
    POST_REQUEST = 32,
    POST_ANSWER = 33,
    POST_GAP = 34,
};

// The `number` of POST_WELCOME.
enum {
    WELCOME_AGAIN = 1 << 0,  // the two have had a session before
    WELCOME_MISSED = 1 << 1, // the sender has acknowledged messages without the receiver
};

// Bits in the `number` of a message to TOPIC_TRACKING.
enum flush_cause {
    FLUSH_BY_CLIENT = 1 << 0,
    FLUSH_BY_CLUSTER = 1 << 1,
};

// It borrows its bytes.
struct post {
    enum post_kind kind;
    enum topic_kind topic_kind;
    struct bytes name, payload;
    uint64_t number;
    uint64_t origin;
    unsigned worker; // that posted it to the broker
};

// It cannot fail, since a lost post would leave somebody waiting. So each sender bounds its own.
void post_put(struct buf *output, const struct post *post);

// Reads the contents of a FRAME_POST. Returns false if they are malformed.
bool post_read(struct bytes input, struct post *post);

// Takes the first post off what post_put has written. Returns false at the end.
bool post_next(struct bytes *posts, struct post *post);
