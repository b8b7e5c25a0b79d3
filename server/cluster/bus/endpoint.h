// One worker's end of the bus: its subscribers, and its operations that are with the broker. Only
// for that worker's thread.
//
//   subscriber.c  keeps the table of what they listen to, and tells the broker
//   endpoint.c  turns the broker's posts into notices
#pragma once

#include "server/cluster/base/turn.h"
#include "server/cluster/bus/bus.h"
#include "server/cluster/bus/topics.h"

struct op;

struct subscriber {
    struct topic_member member;
    struct endpoint *endpoint; // NULL once that is freed
    struct list link;
    subscriber_hear *hear;
    void *context;
    uint64_t ignored_origin;
};

struct endpoint {
    struct bus *bus;
    struct turn *turn;
    struct topics topics;
    struct list subscribers;
    size_t key_bytes; // that the interests in keys take

    struct buf taken; // from its mailbox
    size_t read_bytes;
    size_t work;        // done in this turn
    struct buf changes; // to keys with a prefix: struct prefix_change
    struct buf keys, scratch;
    struct blob_pool blobs;
    int64_t first_flush_ms, last_flush_ms; // of those that are not yet told, or 0
    uint64_t flush_causes;

    int64_t doubted_ms; // when it last found the broker late

    bool is_closing;
    bool was_stopped;       // cut off, or upgrading
    uint64_t silent_losses; // as the view last had them
    unsigned full_count;    // of the members before those
    int64_t lost_ms;
};

void endpoint_init(struct endpoint *endpoint, struct bus *bus, struct turn *turn);
void endpoint_free(struct endpoint *endpoint);

struct subscriber *endpoint_new_subscriber(struct endpoint *endpoint, subscriber_hear *hear,
                                           void *context);

// Gives an operation with the target OP_ON_BUS to the broker. Its flow hears when it is done.
void endpoint_submit(struct endpoint *endpoint, struct op *op);

// Delivers a turn's share of the posts. Call it before the turn's writes to clients.
void endpoint_tick(struct endpoint *endpoint, bool is_upgrading);

// A broker that is stuck tells nothing, and its node may have to stay in service all the same.
// `expected_ms` is when its present turn began, or its next is due.
void endpoint_watch_broker(struct endpoint *endpoint, int64_t expected_ms);

// Whether posts still wait for this worker, which on worker 0 includes the broker.
bool endpoint_has_posts(const struct endpoint *endpoint);

// Only for this folder: makes a subscriber one of no endpoint, which listens to nothing.
void subscriber_detach(struct subscriber *subscriber);
