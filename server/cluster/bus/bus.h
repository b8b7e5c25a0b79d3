// The bus carries published messages, and news of changed keys, to whoever listens on any node.
// docs/messages.md explains how it keeps its promises.
//
//   worker: endpoint.c --inbox--> broker.c ~~channel 0~~> broker.c --mailbox--> endpoint.c
//                        owner: slots/readers.c --^
//
// Each thread keeps its own tables. This file is all that they share, and any thread may call.
#pragma once

#include "server/cluster/base/config.h"
#include "server/cluster/base/tally.h"
#include "server/cluster/bus/post.h"

#include <pthread.h>

// Posts for one thread, in order.
struct mailbox {
    pthread_mutex_t lock;
    struct buf posts;
    atomic_bool has_posts;
};

struct bus {
    const struct node_config *config;
    struct mailbox inbox;      // the broker's, on worker 0
    struct mailbox *mailboxes; // by worker

    // Whether anybody in the cluster listens to a TOPIC_PREFIX, and to TOPIC_TRACKING.
    atomic_bool has_prefixes, has_trackers;
    atomic_uint flush_causes; // since the broker last looked

    atomic_size_t topic_bytes, pattern_count; // of this node's subscribers, for their limits
    // For people.
    atomic_size_t topic_counts[TOPIC_KINDS]; // in the cluster
    tally published;
};

void bus_init(struct bus *bus, const struct node_config *config);
void bus_free(struct bus *bus);

// Adds posts, and empties `posts`.
void mailbox_add_all(struct mailbox *mailbox, struct buf *posts);

// Replaces the contents of `used` with all its posts. Returns false, and does not, if it has none.
bool mailbox_take(struct mailbox *mailbox, struct buf *used);

// Gives the broker a post. A worker wakes it at the end of its turn, so that posts go in batches.
void bus_post(struct bus *bus, const struct post *post);

// Has the broker tell of a changed key: to the member `reader`, or if that is 0 to whoever listens
// to a prefix of it.
void bus_post_change(struct bus *bus, struct bytes key, uint64_t reader, uint64_t origin);

// Has the broker tell every tracking client that any key may have changed.
void bus_post_flush(struct bus *bus, enum flush_cause cause);
