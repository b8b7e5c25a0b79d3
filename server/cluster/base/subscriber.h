// A client's ear on the cluster's bus: what it listens to, and what it is told. docs/messages.md
// has the promises. A subscriber belongs to the worker that made it: see cluster_new_subscriber.
#pragma once

#include "common/blob.h"
#include "common/buf.h"

// A topic is a kind and a name. The numbers cross peer links.
enum topic_kind {
    TOPIC_CHANNEL = 0,
    TOPIC_PATTERN = 1, // of channels
    TOPIC_SHARD = 2,   // a channel of SPUBLISH, which no pattern matches
    TOPIC_PREFIX = 3,  // of keys: hears of every change to those
    // Has no name. It hears when any key may have changed, and the two beside it need it.
    TOPIC_TRACKING = 4,
    // Hears once of a change to this key, after an operation with OP_TRACKED has read it. Listen
    // before that is submitted.
    TOPIC_KEY = 5,
    TOPIC_INBOX = 6,   // hears subscriber_send
    TOPIC_UNHEARD = 7, // hears when this worker has sent to the inbox of that name, and it is gone
    TOPIC_KINDS,
};

enum {
    TOPIC_MAX_PREFIX_BYTES = 1024,
    // What the clients of one node may listen to: all but keys, at about 200 bytes each plus the
    // name.
    // It bounds the pause when all go at once, or reach a newcomer.
    TOPICS_MAX_BYTES = 32 * 1024 * 1024,
    // Each message is tried against every pattern in the cluster.
    TOPICS_MAX_PATTERNS = 10 * 1000,
};

enum notice_kind {
    NOTICE_MESSAGE,
    NOTICE_KEYS,  // these have changed
    NOTICE_FLUSH, // any key may have. Afterwards the subscriber has no TOPIC_KEY
    NOTICE_DOUBT, // the same, because something may have been missed, or merged
    // These two go to every subscriber.
    NOTICE_GAP,       // an acknowledged message may have been missed
    NOTICE_UPGRADING, // a member has no bus, so nothing is promised any more
};

// It and its bytes last only for the call.
struct notice {
    enum notice_kind kind;
    enum topic_kind topic_kind;
    struct bytes topic; // the name that was listened to
    struct bytes channel, payload;
    struct blob *holder; // of a large payload, which may be retained; or NULL
    const struct bytes *keys;
    size_t key_count;
    // Empty for the first subscriber of a topic, which may leave here what the others can use.
    struct buf *scratch;
};

struct subscriber;

// Called during cluster_end_turn. Of the cluster it may call only subscriber_send,
// subscriber_latest and subscriber_count.
typedef void subscriber_hear(void *context, const struct notice *notice);

// Also after node_free. Accepts NULL.
void subscriber_free(struct subscriber *subscriber);

// It is in force on every node once an OP_SYNC_TOPICS that is submitted afterwards has succeeded.
// Returns false at a limit, and then changes nothing.
bool subscriber_add(struct subscriber *subscriber, enum topic_kind kind, struct bytes name);

// Returns whether it was listening.
bool subscriber_remove(struct subscriber *subscriber, enum topic_kind kind, struct bytes name);
void subscriber_remove_all(struct subscriber *subscriber, enum topic_kind kind);

size_t subscriber_count(const struct subscriber *subscriber, enum topic_kind kind);

// Oldest first. The visitor may remove the topic that it is given, after which `name` is gone.
typedef void subscriber_visitor(void *context, struct bytes name);
void subscriber_visit(const struct subscriber *subscriber, enum topic_kind kind,
                      subscriber_visitor *visit, void *context);

// Gives up to `most` names, the one that was last added first, and returns how many. They last
// until its topics change.
size_t subscriber_latest(const struct subscriber *subscriber, enum topic_kind kind,
                         struct bytes *names, size_t most);

// It is not told of changes by operations with this `origin`. 0 for none.
void subscriber_ignore(struct subscriber *subscriber, uint64_t origin);

// Sends to a TOPIC_INBOX on any node, with no answer. If that may be lost, its node has a
// NOTICE_DOUBT.
void subscriber_send(struct subscriber *subscriber, struct bytes inbox, struct bytes payload);
