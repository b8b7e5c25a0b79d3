// Redis's patterns: *, ?, [a-z], [^a-z] and backslash. Matching reads each byte of the text once.
#pragma once

#include "common/bytes.h"

enum {
    GLOB_MAX_PATTERN_BYTES = 4096
};

struct glob;

// Returns NULL if the pattern is too long or memory has run out. The caller frees it with free().
struct glob *glob_new(struct bytes pattern, bool ignore_case);

bool glob_matches(const struct glob *glob, struct bytes text);
