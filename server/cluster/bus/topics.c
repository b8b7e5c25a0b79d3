// Topics by name, and interests by topic and member.
#include "server/cluster/bus/topics.h"

#include "common/rng.h"
#include "common/util.h"
#include "server/command/glob.h"

#include <assert.h>
#include <xxhash.h>

void topics_init(struct topics *topics, uint64_t seed) {
    *topics = (struct topics){.seed = seed};
    for (size_t kind = 0; kind < TOPIC_KINDS; kind++) {
        list_init(&topics->of_kind[kind]);
    }
}

void topic_member_init(struct topic_member *member) {
    *member = (struct topic_member){0};
    for (size_t kind = 0; kind < TOPIC_KINDS; kind++) {
        list_init(&member->interests[kind]);
    }
}

static uint64_t hash_of_name(const struct topics *topics, enum topic_kind kind, struct bytes name) {
    return XXH3_64bits_withSeed(name.data, name.size, topics->seed + kind);
}

static uint64_t hash_of_interest(const struct topic *topic, const struct topic_member *member) {
    return rng_next(&(struct rng){topic->link.hash + (uintptr_t)member});
}

struct topic *topics_find(const struct topics *topics, enum topic_kind kind, struct bytes name) {
    if (!topics->counts[kind]) {
        return NULL;
    }
    uint64_t hash = hash_of_name(topics, kind, name);
    for (struct hash_link *link = NULL; (link = hash_table_next(&topics->by_name, hash, link));) {
        struct topic *topic = CONTAINER_OF(link, struct topic, link);
        if (topic->kind == kind && bytes_equal(topic_name(topic), name)) {
            return topic;
        }
    }
    return NULL;
}

struct interest *topics_find_interest(const struct topics *topics, const struct topic *topic,
                                      const struct topic_member *member) {
    uint64_t hash = topic ? hash_of_interest(topic, member) : 0;
    for (struct hash_link *link = NULL;
         topic && (link = hash_table_next(&topics->interests, hash, link));) {
        struct interest *interest = CONTAINER_OF(link, struct interest, link);
        if (interest->topic == topic && interest->member == member) {
            return interest;
        }
    }
    return NULL;
}

static struct topic *add_topic(struct topics *topics, enum topic_kind kind, struct bytes name) {
    assert(kind != TOPIC_PREFIX || name.size <= TOPIC_MAX_PREFIX_BYTES);
    struct topic *topic = must_calloc(1, sizeof *topic + name.size);
    topic->kind = kind;
    topic->name_bytes = name.size;
    if (name.size) {
        memcpy(topic->name, name.data, name.size);
    }
    topic->glob = kind == TOPIC_PATTERN ? glob_new(name, false) : NULL;
    list_init(&topic->interests);
    list_append(&topics->of_kind[kind], &topic->of_kind);
    hash_table_add(&topics->by_name, &topic->link, hash_of_name(topics, kind, name));
    topics->counts[kind]++;
    topics->pattern_words += kind == TOPIC_PATTERN ? 1 + name.size / 64 : 0;
    if (kind == TOPIC_PREFIX) {
        topics->prefixes_by_size[name.size]++;
    }
    return topic;
}

static void remove_topic(struct topics *topics, struct topic *topic) {
    if (topic->kind == TOPIC_PREFIX) {
        topics->prefixes_by_size[topic->name_bytes]--;
    }
    topics->pattern_words -= topic->kind == TOPIC_PATTERN ? 1 + topic->name_bytes / 64 : 0;
    topics->counts[topic->kind]--;
    hash_table_remove(&topics->by_name, &topic->link);
    list_remove(&topic->of_kind);
    free(topic->glob);
    free(topic);
}

static struct interest *add_interest(struct topics *topics, struct topic *topic,
                                     struct topic_member *member) {
    struct interest *interest = must_calloc(1, sizeof *interest);
    interest->topic = topic;
    interest->member = member;
    list_append(&topic->interests, &interest->in_topic);
    list_append(&member->interests[topic->kind], &interest->in_member);
    member->counts[topic->kind]++;
    hash_table_add(&topics->interests, &interest->link, hash_of_interest(topic, member));
    return interest;
}

static void remove_interest(struct topics *topics, struct interest *interest) {
    hash_table_remove(&topics->interests, &interest->link);
    interest->member->counts[interest->topic->kind]--;
    list_remove(&interest->in_member);
    list_remove(&interest->in_topic);
    free(interest);
}

uint64_t topics_set(struct topics *topics, enum topic_kind kind, struct bytes name,
                    struct topic_member *member, uint64_t count) {
    struct topic *topic = topics_find(topics, kind, name);
    struct interest *interest = topics_find_interest(topics, topic, member);
    if (!interest && !count) {
        return topic ? topic->count : 0;
    }
    topic = topic ? topic : add_topic(topics, kind, name);
    interest = interest ? interest : add_interest(topics, topic, member);
    uint64_t total = topic->count += count - interest->count;
    interest->count = count;
    if (!count) {
        remove_interest(topics, interest);
    }
    if (list_is_empty(&topic->interests)) {
        remove_topic(topics, topic);
    }
    return total;
}

static void visit_named(const struct topics *topics, enum topic_kind kind, struct bytes name,
                        topic_visitor *visit, void *context) {
    struct topic *topic = topics_find(topics, kind, name);
    if (topic) {
        visit(context, topic);
    }
}

void topics_match(const struct topics *topics, enum topic_kind kind, struct bytes name,
                  topic_visitor *visit, void *context) {
    if (kind == TOPIC_PREFIX) {
        for (size_t size = 0; size <= MIN_OF(name.size, (size_t)TOPIC_MAX_PREFIX_BYTES); size++) {
            if (topics->prefixes_by_size[size]) {
                visit_named(topics, kind, bytes_of(name.data, size), visit, context);
            }
        }
        return;
    }
    visit_named(topics, kind, name, visit, context);
    if (kind == TOPIC_CHANNEL) {
        LIST_EACH(link, &topics->of_kind[TOPIC_PATTERN]) {
            struct topic *pattern = CONTAINER_OF(link, struct topic, of_kind);
            if (pattern->glob && glob_matches(pattern->glob, name)) {
                visit(context, pattern);
            }
        }
    }
}
