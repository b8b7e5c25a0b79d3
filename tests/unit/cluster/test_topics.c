// A table of topics agrees with a plain array, as it grows and shrinks.
#include "common/rng.h"
#include "common/util.h"
#include "server/cluster/bus/topics.h"
#include "tests/unit/unit.h"

#include <stdio.h>

enum {
    MEMBERS = 5,
    NAMES = 300,
    STEPS = 20000,
};

static void add_count(void *total, struct topic *topic) {
    *(uint64_t *)total += topic->count;
}

static uint64_t reached(const struct topics *topics, enum topic_kind kind, const char *name) {
    uint64_t total = 0;
    topics_match(topics, kind, bytes_of_text(name), add_count, &total);
    return total;
}

static void counts_follow_every_change(void) {
    struct rng rng = {unit_seed()};
    struct topics topics;
    struct topic_member members[MEMBERS];
    static uint64_t counts[NAMES][MEMBERS];
    topics_init(&topics, rng_next(&rng));
    for (size_t i = 0; i < MEMBERS; i++) {
        topic_member_init(&members[i]);
    }
    for (size_t step = 0; step < STEPS + NAMES * MEMBERS; step++) {
        bool empties = step >= STEPS;
        size_t number = empties ? (step - STEPS) / MEMBERS : rng_below(&rng, NAMES);
        size_t member = empties ? step % MEMBERS : rng_below(&rng, MEMBERS);
        counts[number][member] = empties ? 0 : rng_below(&rng, 3);
        uint64_t total = 0;
        for (size_t i = 0; i < MEMBERS; i++) {
            total += counts[number][i];
        }
        char name[24];
        (void)snprintf(name, sizeof name, "%zu", number);
        CU_ASSERT_FATAL(topics_set(&topics, TOPIC_CHANNEL, bytes_of_text(name), &members[member],
                                   counts[number][member]) == total);
        CU_ASSERT_FATAL(reached(&topics, TOPIC_CHANNEL, name) == total);
        CU_ASSERT_FATAL(reached(&topics, TOPIC_SHARD, name) == 0);
    }
    CU_ASSERT(!topics.counts[TOPIC_CHANNEL] && !topics.by_name.buckets &&
              !topics.interests.buckets);
}

static void patterns_and_prefixes_match(void) {
    static const struct {
        enum topic_kind kind;
        const char *name;
    } rows[] = {{TOPIC_CHANNEL, "ab"}, {TOPIC_PATTERN, "a*"}, {TOPIC_PATTERN, "?c"},
                {TOPIC_PREFIX, ""},    {TOPIC_PREFIX, "ab"},  {TOPIC_PREFIX, "ac"}};
    struct topics topics;
    struct topic_member member;
    topics_init(&topics, 1);
    topic_member_init(&member);
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        topics_set(&topics, rows[i].kind, bytes_of_text(rows[i].name), &member, UINT64_C(1) << i);
    }
    CU_ASSERT(reached(&topics, TOPIC_CHANNEL, "ab") == 1 + 2);
    CU_ASSERT(reached(&topics, TOPIC_CHANNEL, "ac") == 2 + 4);
    CU_ASSERT(reached(&topics, TOPIC_SHARD, "ab") == 0);
    CU_ASSERT(reached(&topics, TOPIC_PREFIX, "a") == 8);
    CU_ASSERT(reached(&topics, TOPIC_PREFIX, "ab") == 8 + 16);
    CU_ASSERT(reached(&topics, TOPIC_PREFIX, "acd") == 8 + 32);
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        topics_set(&topics, rows[i].kind, bytes_of_text(rows[i].name), &member, 0);
    }
    CU_ASSERT(reached(&topics, TOPIC_PREFIX, "ab") == 0);
}

UNIT_MAIN("topics", UNIT(counts_follow_every_change), UNIT(patterns_and_prefixes_match))
