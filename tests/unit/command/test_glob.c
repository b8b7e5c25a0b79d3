// Patterns, by example and against the C library's fnmatch.
#include "common/rng.h"
#include "common/util.h"
#include "server/command/glob.h"
#include "tests/unit/unit.h"

#include <fnmatch.h>
#include <stdlib.h>

static bool matches(const char *pattern, const char *text, bool ignore_case) {
    struct glob *glob = glob_new(bytes_of_text(pattern), ignore_case);
    bool result = glob_matches(glob, bytes_of_text(text));
    free(glob);
    return result;
}

static void examples(void) {
    static const struct {
        const char *pattern, *yes, *no;
    } rows[] = {
        {"", "", "a"},       {"a*", "a", "ba"},     {"?", "\xff", ""},    {"\\*", "*", "a"},
        {"[c-a]", "b", "d"}, {"[^ab]", "c", "b"},   {"[\\]]", "]", "\\"}, {"[ab", "b", "[ab"},
        {"a\\", "a\\", "a"}, {"*ab", "aab", "aba"}, {"a", "a", "A"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        CU_ASSERT(matches(rows[i].pattern, rows[i].yes, false));
        CU_ASSERT(!matches(rows[i].pattern, rows[i].no, false));
    }
    CU_ASSERT(matches("A[B-C]d", "abD", true));
}

// Texts are made to fit, and then half are damaged, so that long patterns match often too.
static void agrees_with_fnmatch(void) {
    static const char *const steps[][2] = {{"a", "a"},    {"b", "b"},     {"?", "c"},  {"*", "ab"},
                                           {"[^a]", "b"}, {"[a-b]", "a"}, {"\\?", "?"}};
    struct rng rng = {unit_seed()};
    unsigned matched = 0;
    for (int round = 0; round < 3000; round++) {
        char pattern[1024] = "";
        char text[1024] = "";
        char *pattern_end = pattern;
        char *text_end = text;
        for (uint64_t left = 1 + rng_below(&rng, round % 2 ? 6 : 200); left; left--) {
            const char *const *step = steps[rng_below(&rng, COUNT_OF(steps))];
            pattern_end = stpcpy(pattern_end, step[0]);
            text_end = stpcpy(text_end, step[1]);
        }
        if (rng_below(&rng, 2)) {
            text[rng_below(&rng, strlen(text))] = "abc"[rng_below(&rng, 3)];
        }
        bool expected = fnmatch(pattern, text, 0) == 0;
        CU_ASSERT_EQUAL(matches(pattern, text, false), expected);
        matched += expected;
    }
    CU_ASSERT(matched > 1000 && matched < 2900);
}

static void the_longest_pattern(void) {
    char pattern[GLOB_MAX_PATTERN_BYTES + 2] = "";
    memset(pattern, 'a', GLOB_MAX_PATTERN_BYTES);
    CU_ASSERT(matches(pattern, pattern, false));
    CU_ASSERT(!matches(pattern, pattern + 1, false));
    CU_ASSERT_PTR_NULL(glob_new(bytes_of(pattern, GLOB_MAX_PATTERN_BYTES + 1), false));
}

UNIT_MAIN("glob", UNIT(examples), UNIT(agrees_with_fnmatch), UNIT(the_longest_pattern))
