// A table of topics and their members. An endpoint's members are its subscribers; the broker's are
// the node's workers and its peers. It belongs to one thread.
#pragma once

#include "common/hash_table.h"
#include "common/list.h"
#include "server/cluster/base/subscriber.h"

// It exists while it has members.
struct topic {
    struct hash_link link;
    struct list of_kind;   // oldest first
    struct list interests; // likewise
    struct glob *glob;     // a pattern's; NULL if it can match nothing
    uint64_t count;        // the sum of its interests' counts
    size_t name_bytes;
    enum topic_kind kind;
    uint8_t name[];
};

// Part of whatever can be a member.
struct topic_member {
    struct list interests[TOPIC_KINDS];
    size_t counts[TOPIC_KINDS];
};

// Of one member in one topic.
struct interest {
    struct hash_link link;
    struct list in_topic, in_member;
    struct topic *topic;
    struct topic_member *member;
    uint64_t count; // of the subscribers that it stands for
};

struct topics {
    uint64_t seed;
    struct hash_table by_name, interests;
    struct list of_kind[TOPIC_KINDS];
    size_t counts[TOPIC_KINDS];
    size_t pattern_words; // one for each 64 bytes of each pattern
    uint32_t prefixes_by_size[TOPIC_MAX_PREFIX_BYTES + 1];
};

void topics_init(struct topics *topics, uint64_t seed); // it holds no memory once it is empty
void topic_member_init(struct topic_member *member);

static inline struct bytes topic_name(const struct topic *topic) {
    return bytes_of(topic->name, topic->name_bytes);
}

struct topic *topics_find(const struct topics *topics, enum topic_kind kind, struct bytes name);

// Accepts a NULL topic.
struct interest *topics_find_interest(const struct topics *topics, const struct topic *topic,
                                      const struct topic_member *member);

// Makes, changes or, with a count of 0, ends an interest. Returns the topic's new count. `name`
// may be the topic's own. A prefix has at most TOPIC_MAX_PREFIX_BYTES.
uint64_t topics_set(struct topics *topics, enum topic_kind kind, struct bytes name,
                    struct topic_member *member, uint64_t count);

// What it takes to try a channel against every pattern, in steps of a few nanoseconds.
static inline size_t topics_match_work(const struct topics *topics, struct bytes channel) {
    return topics->pattern_words * (channel.size + 16);
}

// Visits the topics that a message reaches: the one of that kind and name; for a channel also the
// patterns that match it; and for TOPIC_PREFIX, where `name` is a key, each of its prefixes. The
// visitor must not change the table.
typedef void topic_visitor(void *context, struct topic *topic);
void topics_match(const struct topics *topics, enum topic_kind kind, struct bytes name,
                  topic_visitor *visit, void *context);
