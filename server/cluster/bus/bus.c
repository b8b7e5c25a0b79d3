// Mailboxes between a node's threads.
#include "server/cluster/bus/bus.h"

#include "common/util.h"

enum {
    // With this much waiting for the broker, changes are told as one flush.
    MOST_CHANGE_BYTES = 16 * 1024 * 1024,
    KEEP_BYTES = 256 * 1024,
};

void bus_init(struct bus *bus, const struct node_config *config) {
    bus->config = config;
    pthread_mutex_init(&bus->inbox.lock, NULL);
    bus->mailboxes = must_calloc(config->worker_count, sizeof *bus->mailboxes);
    for (unsigned i = 0; i < config->worker_count; i++) {
        pthread_mutex_init(&bus->mailboxes[i].lock, NULL);
    }
}

static void mailbox_free(struct mailbox *mailbox) {
    pthread_mutex_destroy(&mailbox->lock);
    buf_free(&mailbox->posts);
}

void bus_free(struct bus *bus) {
    for (unsigned i = 0; i < bus->config->worker_count; i++) {
        mailbox_free(&bus->mailboxes[i]);
    }
    free(bus->mailboxes);
    mailbox_free(&bus->inbox);
}

void mailbox_add_all(struct mailbox *mailbox, struct buf *posts) {
    pthread_mutex_lock(&mailbox->lock);
    if (mailbox->posts.size) {
        buf_must_reserve(&mailbox->posts, posts->size);
        buf_append_bytes(&mailbox->posts, buf_bytes(posts));
    } else {
        struct buf spare = mailbox->posts;
        mailbox->posts = *posts;
        *posts = spare;
    }
    mailbox->has_posts = true;
    pthread_mutex_unlock(&mailbox->lock);
    buf_reset(posts, KEEP_BYTES);
}

bool mailbox_take(struct mailbox *mailbox, struct buf *used) {
    if (!mailbox->has_posts) {
        return false;
    }
    buf_reset(used, KEEP_BYTES);
    pthread_mutex_lock(&mailbox->lock);
    struct buf posts = mailbox->posts;
    mailbox->posts = *used;
    mailbox->has_posts = false;
    pthread_mutex_unlock(&mailbox->lock);
    *used = posts;
    return true;
}

// Returns false if the inbox has `most_bytes` already.
static bool try_to_post(struct bus *bus, const struct post *post, size_t most_bytes) {
    pthread_mutex_lock(&bus->inbox.lock);
    bool has_room = bus->inbox.posts.size < most_bytes;
    if (has_room) {
        post_put(&bus->inbox.posts, post);
        bus->inbox.has_posts = true;
    }
    pthread_mutex_unlock(&bus->inbox.lock);
    return has_room;
}

void bus_post(struct bus *bus, const struct post *post) {
    try_to_post(bus, post, SIZE_MAX);
}

void bus_post_change(struct bus *bus, struct bytes key, uint64_t reader, uint64_t origin) {
    struct post post = {.kind = POST_MESSAGE,
                        .topic_kind = reader ? TOPIC_KEY : TOPIC_PREFIX,
                        .name = key,
                        .number = reader,
                        .origin = origin};
    if (!try_to_post(bus, &post, MOST_CHANGE_BYTES)) {
        bus_post_flush(bus, FLUSH_BY_CLUSTER);
    }
}

void bus_post_flush(struct bus *bus, enum flush_cause cause) {
    if (bus->has_trackers && !atomic_fetch_or(&bus->flush_causes, cause)) {
        bus->config->wake(bus->config->context, 0);
    }
}
