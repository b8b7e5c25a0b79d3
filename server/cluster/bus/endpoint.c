// Delivers the broker's posts to a worker's subscribers.
#include "server/cluster/bus/endpoint.h"

#include "common/util.h"
#include "server/cluster/base/flow.h"

enum {
    // What delivering may cost in one turn, in bytes. Each notice counts as so many besides its
    // own.
    TURN_WORK = 4 * 1024 * 1024,
    NOTICE_WORK = 64,
    // A flush visits every slot, and is told once: when it has paused this long, or has gone on so.
    FLUSH_PAUSE_MS = 25,
    FLUSH_MOST_MS = 200,
    MOST_KEY_BYTES = 32 * 1024 * 1024, // of its interests in keys, which may all go at once
    BROKER_LATE_MS = 1000,
    LOSSES_TOGETHER_MS = 1500, // less than it takes to find a second, later silence
    KEEP_BYTES = 64 * 1024,
};

struct prefix_change {
    struct topic *prefix;
    struct bytes key; // in `taken`
    uint64_t origin;
    size_t place;
};

void endpoint_init(struct endpoint *endpoint, struct bus *bus, struct turn *turn) {
    *endpoint = (struct endpoint){.bus = bus, .turn = turn};
    topics_init(&endpoint->topics, bus->config->seed);
    list_init(&endpoint->subscribers);
}

void endpoint_free(struct endpoint *endpoint) {
    endpoint->is_closing = true;
    LIST_EACH(link, &endpoint->subscribers) {
        subscriber_detach(CONTAINER_OF(link, struct subscriber, link));
    }
    buf_free(&endpoint->taken);
    buf_free(&endpoint->changes);
    buf_free(&endpoint->keys);
    buf_free(&endpoint->scratch);
    blob_pool_free(&endpoint->blobs);
}

static void post_to_broker(const struct endpoint *endpoint, struct post post) {
    post.worker = endpoint->turn->worker;
    bus_post(endpoint->bus, &post);
}

void endpoint_submit(struct endpoint *endpoint, struct op *op) {
    const struct turn *turn = endpoint->turn;
    op->result = (struct op_result){0};
    // The broker would say the same, but its thread may be why this node is set aside.
    if (turn_is_cut_off(turn)) {
        op->result.status = turn_is_aside(turn) ? OP_SET_ASIDE : OP_NO_QUORUM;
        op->flow->done(op);
        return;
    }
    post_to_broker(endpoint, (struct post){POST_REQUEST, .number = (uintptr_t)op,
                                           .origin = (uint64_t)turn->now_ms});
}

static struct subscriber *subscriber_of(const struct list *in_topic) {
    const struct interest *interest = CONTAINER_OF(in_topic, struct interest, in_topic);
    return CONTAINER_OF(interest->member, struct subscriber, member);
}

static void tell(struct endpoint *endpoint, struct subscriber *subscriber, struct notice *notice) {
    notice->scratch = &endpoint->scratch;
    endpoint->work += NOTICE_WORK + notice->payload.size;
    subscriber->hear(subscriber->context, notice);
}

static void tell_all(struct endpoint *endpoint, enum notice_kind kind) {
    LIST_EACH(link, &endpoint->subscribers) {
        tell(endpoint, CONTAINER_OF(link, struct subscriber, link), &(struct notice){.kind = kind});
    }
}

static void tell_trackers(struct endpoint *endpoint, enum notice_kind kind) {
    const struct topic *topic = topics_find(&endpoint->topics, TOPIC_TRACKING, bytes_of(NULL, 0));
    if (!topic) {
        return;
    }
    LIST_EACH(link, &topic->interests) {
        tell(endpoint, subscriber_of(link), &(struct notice){.kind = kind});
        subscriber_remove_all(subscriber_of(link), TOPIC_KEY);
    }
}

// One that ignores the change keeps its interest: it may have read the key again since.
static void tell_readers(struct endpoint *endpoint, const struct topic *topic, uint64_t origin) {
    struct bytes key = topic_name(topic);
    struct notice notice = {NOTICE_KEYS, TOPIC_KEY, key, .keys = &key, .key_count = 1};
    for (struct list *link = topic->interests.next, *next; link; link = next) {
        next =
            link->next == &topic->interests ? NULL : link->next; // the last takes the topic along
        struct subscriber *subscriber = subscriber_of(link);
        if (!origin || subscriber->ignored_origin != origin) {
            tell(endpoint, subscriber, &notice);
            subscriber_remove(subscriber, TOPIC_KEY, key);
        }
    }
}

struct delivery {
    struct endpoint *endpoint;
    const struct post *post;
    struct notice notice;
};

static void deliver_to(void *context, struct topic *topic) {
    struct delivery *delivery = context;
    struct endpoint *endpoint = delivery->endpoint;
    delivery->notice.topic_kind = topic->kind;
    delivery->notice.topic = topic_name(topic);
    buf_reset(&endpoint->scratch, KEEP_BYTES);
    LIST_EACH(link, &topic->interests) {
        tell(endpoint, subscriber_of(link), &delivery->notice);
    }
}

static void deliver(struct endpoint *endpoint, const struct post *post) {
    struct delivery delivery = {
        endpoint, post, {NOTICE_MESSAGE, .channel = post->name, .payload = post->payload}};
    struct notice *notice = &delivery.notice;
    uint8_t *copy = post->payload.size > BLOB_SHARED_BYTES
                        ? blob_take(&endpoint->blobs, post->payload.size, &notice->holder)
                        : NULL;
    if (copy) {
        notice->payload.data = memcpy(copy, post->payload.data, post->payload.size);
    }
    endpoint->work += topics_match_work(&endpoint->topics, post->name);
    topics_match(&endpoint->topics, post->topic_kind, post->name, deliver_to, &delivery);
    blob_release(copy ? notice->holder : NULL);
}

static void gather_change(void *context, struct topic *prefix) {
    const struct delivery *delivery = context;
    struct buf *changes = &delivery->endpoint->changes;
    struct prefix_change change = {prefix, delivery->post->name, delivery->post->origin,
                                   changes->size};
    buf_must_reserve(changes, sizeof change);
    buf_append(changes, &change, sizeof change);
    delivery->endpoint->work += prefix->count * (change.key.size + NOTICE_WORK / 4);
}

static int compare_changes(const void *left, const void *right) {
    const struct prefix_change *a = left;
    const struct prefix_change *b = right;
    if (a->prefix != b->prefix) {
        return a->prefix->link.hash < b->prefix->link.hash ? -1 : 1;
    }
    return a->place < b->place ? -1 : 1;
}

static void tell_prefix(struct endpoint *endpoint, const struct prefix_change *changes,
                        size_t count) {
    endpoint->keys.size = 0;
    struct bytes *keys = (struct bytes *)buf_must_reserve(&endpoint->keys, count * sizeof *keys);
    LIST_EACH(link, &changes->prefix->interests) {
        struct subscriber *subscriber = subscriber_of(link);
        struct notice notice = {NOTICE_KEYS, TOPIC_PREFIX, topic_name(changes->prefix),
                                .keys = keys};
        for (size_t i = 0; i < count; i++) {
            if ((!changes[i].origin || changes[i].origin != subscriber->ignored_origin) &&
                !(notice.key_count && bytes_equal(keys[notice.key_count - 1], changes[i].key))) {
                keys[notice.key_count++] = changes[i].key;
            }
        }
        if (notice.key_count) {
            tell(endpoint, subscriber, &notice);
        }
    }
}

// As in Redis, the changes to the keys of one prefix go in one notice.
static void tell_prefixes(struct endpoint *endpoint) {
    struct prefix_change *changes = (struct prefix_change *)endpoint->changes.data;
    size_t count = endpoint->changes.size / sizeof *changes;
    if (!count) {
        return;
    }
    qsort(changes, count, sizeof *changes, compare_changes);
    for (size_t start = 0, end = 0; start < count; start = end) {
        while (end < count && changes[end].prefix == changes[start].prefix) {
            end++;
        }
        tell_prefix(endpoint, changes + start, end - start);
    }
    buf_reset(&endpoint->changes, KEEP_BYTES);
    buf_reset(&endpoint->keys, KEEP_BYTES);
}

static void take_message(struct endpoint *endpoint, const struct post *post) {
    if (post->topic_kind == TOPIC_KEY) {
        const struct topic *topic = topics_find(&endpoint->topics, TOPIC_KEY, post->name);
        if (topic) {
            tell_readers(endpoint, topic, post->origin);
        }
    } else if (post->topic_kind == TOPIC_PREFIX) {
        topics_match(&endpoint->topics, TOPIC_PREFIX, post->name, gather_change,
                     &(struct delivery){.endpoint = endpoint, .post = post});
    } else if (post->topic_kind == TOPIC_TRACKING) {
        endpoint->flush_causes |= post->number;
        endpoint->last_flush_ms = endpoint->turn->now_ms;
        endpoint->first_flush_ms =
            endpoint->first_flush_ms ? endpoint->first_flush_ms : endpoint->last_flush_ms;
    } else {
        deliver(endpoint, post);
    }
}

static void take(struct endpoint *endpoint, const struct post *post) {
    endpoint->work += NOTICE_WORK;
    if (post->kind == POST_MESSAGE) {
        take_message(endpoint, post);
    } else if (post->kind == POST_MARK) {
        post_to_broker(endpoint, (struct post){POST_DONE, .number = post->number});
    } else if (post->kind == POST_ANSWER) {
        struct op *op = (struct op *)(uintptr_t)post->number;
        op->flow->done(op);
    } else if (post->kind == POST_GAP) {
        tell_all(endpoint, NOTICE_GAP);
    } else {
        tell_trackers(endpoint, NOTICE_DOUBT);
    }
}

// A member that has fallen silent may be serving on the other side of a partition. If it is, it
// says what was missed when the two meet again. The smaller side does not wait for that. The larger
// does, or each node that froze or lost power would cost every subscriber its connection.
static bool is_on_smaller_side(struct endpoint *endpoint) {
    const struct turn *turn = endpoint->turn;
    const struct view *view = turn->view;
    if (!view) {
        return false;
    }
    bool has_lost = view->silent_losses != endpoint->silent_losses;
    endpoint->silent_losses = view->silent_losses;
    endpoint->lost_ms = has_lost ? turn->now_ms : endpoint->lost_ms;
    // The far side's members are dropped one by one.
    bool is_losing = turn->now_ms - endpoint->lost_ms < LOSSES_TOGETHER_MS;
    endpoint->full_count = is_losing ? MAX_OF(endpoint->full_count, view->count) : view->count;
    return has_lost && !turn->quorum && 2 * view->count <= endpoint->full_count;
}

static void watch_node(struct endpoint *endpoint, bool is_upgrading) {
    bool is_stopped = is_upgrading || turn_is_cut_off(endpoint->turn);
    if (is_on_smaller_side(endpoint) || (is_stopped && !endpoint->was_stopped)) {
        tell_all(endpoint, is_upgrading ? NOTICE_UPGRADING : NOTICE_GAP);
        tell_trackers(endpoint, NOTICE_DOUBT);
    }
    endpoint->was_stopped = is_stopped;
}

static void tell_flush_if_due(struct endpoint *endpoint) {
    int64_t due_ms =
        MIN_OF(endpoint->last_flush_ms + FLUSH_PAUSE_MS, endpoint->first_flush_ms + FLUSH_MOST_MS);
    if (endpoint->turn->now_ms < due_ms) {
        turn_due(endpoint->turn, due_ms);
    } else {
        endpoint->first_flush_ms = 0;
        tell_trackers(endpoint,
                      endpoint->flush_causes == FLUSH_BY_CLIENT ? NOTICE_FLUSH : NOTICE_DOUBT);
        endpoint->flush_causes = 0;
    }
}

void endpoint_watch_broker(struct endpoint *endpoint, int64_t expected_ms) {
    int64_t now_ms = endpoint->turn->now_ms;
    if (expected_ms && now_ms - MAX_OF(expected_ms, endpoint->doubted_ms) >= BROKER_LATE_MS) {
        endpoint->doubted_ms = now_ms;
        tell_trackers(endpoint, NOTICE_DOUBT);
    }
}

void endpoint_tick(struct endpoint *endpoint, bool is_upgrading) {
    watch_node(endpoint, is_upgrading);
    if (endpoint->read_bytes == endpoint->taken.size &&
        mailbox_take(&endpoint->bus->mailboxes[endpoint->turn->worker], &endpoint->taken)) {
        endpoint->read_bytes = 0;
    }
    struct bytes posts = bytes_after(buf_bytes(&endpoint->taken), endpoint->read_bytes);
    struct post post;
    for (endpoint->work = 0; endpoint->work < TURN_WORK && post_next(&posts, &post);) {
        take(endpoint, &post);
    }
    endpoint->read_bytes = endpoint->taken.size - posts.size;
    tell_prefixes(endpoint);
    if (endpoint->first_flush_ms) {
        tell_flush_if_due(endpoint);
    }
    while (endpoint->key_bytes > MOST_KEY_BYTES) {
        const struct list *oldest = endpoint->topics.of_kind[TOPIC_KEY].next;
        tell_readers(endpoint, CONTAINER_OF(oldest, struct topic, of_kind), 0);
    }
}

bool endpoint_has_posts(const struct endpoint *endpoint) {
    const struct bus *bus = endpoint->bus;
    return endpoint->read_bytes < endpoint->taken.size ||
           bus->mailboxes[endpoint->turn->worker].has_posts ||
           (endpoint->turn->worker == 0 && bus->inbox.has_posts);
}
