// What each subscriber listens to, within the limits.
#include "server/cluster/bus/endpoint.h"

#include "common/util.h"
#include "server/command/glob.h"

enum {
    INTEREST_BYTES = 200,     // with its topic, and their places in the tables
    GLOB_BYTES_PER_BYTE = 32, // of a compiled pattern, about
    GLOB_LEAST_BYTES = 2 * 1024,
};

struct subscriber *endpoint_new_subscriber(struct endpoint *endpoint, subscriber_hear *hear,
                                           void *context) {
    struct subscriber *subscriber = must_calloc(1, sizeof *subscriber);
    *subscriber = (struct subscriber){.endpoint = endpoint, .hear = hear, .context = context};
    topic_member_init(&subscriber->member);
    list_append(&endpoint->subscribers, &subscriber->link);
    return subscriber;
}

void subscriber_detach(struct subscriber *subscriber) {
    for (size_t kind = 0; kind < TOPIC_KINDS; kind++) {
        subscriber_remove_all(subscriber, kind);
    }
    list_remove(&subscriber->link);
    subscriber->endpoint = NULL;
}

void subscriber_free(struct subscriber *subscriber) {
    if (subscriber) {
        subscriber_detach(subscriber);
        free(subscriber);
    }
}

static size_t cost_of(enum topic_kind kind, struct bytes name) {
    return INTEREST_BYTES + name.size +
           (kind == TOPIC_PATTERN ? GLOB_LEAST_BYTES + GLOB_BYTES_PER_BYTE * name.size : 0);
}

static bool has_room(const struct bus *bus, enum topic_kind kind, struct bytes name, bool is_new) {
    if (kind == TOPIC_KEY) {
        return true; // older ones make way
    }
    bool is_wrong_pattern =
        name.size > GLOB_MAX_PATTERN_BYTES || (is_new && bus->pattern_count >= TOPICS_MAX_PATTERNS);
    return bus->topic_bytes + cost_of(kind, name) <= TOPICS_MAX_BYTES &&
           !(kind == TOPIC_PATTERN && is_wrong_pattern) &&
           !(kind == TOPIC_PREFIX && name.size > TOPIC_MAX_PREFIX_BYTES);
}

// Adds or removes one interest. The broker is told first, since `name` may go with the topic.
static void change(struct subscriber *subscriber, const struct topic *topic, enum topic_kind kind,
                   struct bytes name, int step) {
    struct endpoint *endpoint = subscriber->endpoint;
    struct bus *bus = endpoint->bus;
    uint64_t before = topic ? topic->count : 0;
    uint64_t after = before + (uint64_t)step;
    size_t bytes = cost_of(kind, name) * (size_t)step;
    if (kind == TOPIC_KEY) {
        endpoint->key_bytes += bytes;
    } else {
        bus->topic_bytes += bytes;
        bus->pattern_count += kind == TOPIC_PATTERN && !(before && after) ? (size_t)step : 0;
    }
    if (kind != TOPIC_KEY && kind != TOPIC_UNHEARD && !endpoint->is_closing) {
        bus_post(bus, &(struct post){POST_INTEREST, kind, name, .number = after,
                                     .worker = endpoint->turn->worker});
        bus->config->wake(bus->config->context, 0); // a connection may close after the turn's end
    }
    topics_set(&endpoint->topics, kind, name, &subscriber->member, step > 0);
}

bool subscriber_add(struct subscriber *subscriber, enum topic_kind kind, struct bytes name) {
    const struct endpoint *endpoint = subscriber->endpoint;
    const struct topic *topic = topics_find(&endpoint->topics, kind, name);
    struct interest *known = topics_find_interest(&endpoint->topics, topic, &subscriber->member);
    if (known) {
        list_remove(&known->in_member);
        list_append(&subscriber->member.interests[kind], &known->in_member);
        return true;
    }
    if (!has_room(endpoint->bus, kind, name, !topic)) {
        return false;
    }
    change(subscriber, topic, kind, name, 1);
    return true;
}

bool subscriber_remove(struct subscriber *subscriber, enum topic_kind kind, struct bytes name) {
    const struct topics *topics = &subscriber->endpoint->topics;
    const struct topic *topic = topics_find(topics, kind, name);
    bool was_listening = topics_find_interest(topics, topic, &subscriber->member) != NULL;
    if (was_listening) {
        change(subscriber, topic, kind, name, -1);
    }
    return was_listening;
}

void subscriber_remove_all(struct subscriber *subscriber, enum topic_kind kind) {
    LIST_EACH(link, &subscriber->member.interests[kind]) {
        const struct topic *topic = CONTAINER_OF(link, struct interest, in_member)->topic;
        change(subscriber, topic, kind, topic_name(topic), -1);
    }
}

size_t subscriber_count(const struct subscriber *subscriber, enum topic_kind kind) {
    return subscriber->member.counts[kind];
}

void subscriber_visit(const struct subscriber *subscriber, enum topic_kind kind,
                      subscriber_visitor *visit, void *context) {
    LIST_EACH(link, &subscriber->member.interests[kind]) {
        visit(context, topic_name(CONTAINER_OF(link, struct interest, in_member)->topic));
    }
}

size_t subscriber_latest(const struct subscriber *subscriber, enum topic_kind kind,
                         struct bytes *names, size_t most) {
    const struct list *all = &subscriber->member.interests[kind];
    size_t count = 0;
    for (const struct list *link = all->previous; link != all && count < most;
         link = link->previous) {
        names[count++] = topic_name(CONTAINER_OF(link, struct interest, in_member)->topic);
    }
    return count;
}

void subscriber_ignore(struct subscriber *subscriber, uint64_t origin) {
    subscriber->ignored_origin = origin;
}

void subscriber_send(struct subscriber *subscriber, struct bytes inbox, struct bytes payload) {
    const struct endpoint *endpoint = subscriber->endpoint;
    bus_post(endpoint->bus, &(struct post){POST_MESSAGE, TOPIC_INBOX, inbox, payload,
                                           .worker = endpoint->turn->worker});
}
