// What became of the source's keys: a count for each outcome, and examples of those skipped.
#pragma once

#include "common/bytes.h"

#include <cjson/cJSON.h>

enum outcome {
    OUTCOME_COPIED,
    OUTCOME_EXISTED, // ringcache already had the key
    OUTCOME_GONE,    // it expired or was deleted before its turn

    SKIPPED_TYPE,
    SKIPPED_DATABASE,
    SKIPPED_TOO_LARGE,
    SKIPPED_NO_MEMORY,
    SKIPPED_CHANGING,
    SKIPPED_UNREADABLE,
    SKIPPED_REFUSED,
    OUTCOME_COUNT,
    FIRST_SKIPPED = SKIPPED_TYPE,
};

enum {
    TALLY_EXAMPLES = 3,
    EXAMPLE_BYTES = 256, // a longer key or detail is cut
};

struct example {
    int database; // the source's
    uint8_t key[EXAMPLE_BYTES];
    size_t key_size;
    char detail[EXAMPLE_BYTES];
};

// All zeros is an empty one.
struct tally {
    uint64_t counts[OUTCOME_COUNT];
    struct example examples[OUTCOME_COUNT][TALLY_EXAMPLES];
};

// `detail` may be NULL.
void tally_add(struct tally *tally, enum outcome outcome, int database, struct bytes key,
               const char *detail);

uint64_t tally_seen(const struct tally *tally);
uint64_t tally_skipped(const struct tally *tally);

void tally_add_counts(const struct tally *tally, cJSON *object);
void tally_add_reasons(const struct tally *tally, cJSON *object);
void tally_print_reasons(const struct tally *tally);
