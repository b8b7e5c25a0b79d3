// Matches a pattern by following all its possible positions at once, one bit each, so that nothing
// is ever tried twice. Bit n means that the first n one-byte steps of the pattern have matched.
#include "server/command/glob.h"

#include "common/util.h"

#include <ctype.h>
#include <stdlib.h>

enum {
    BYTE_VALUES = 256,
    NEGATED_ROW = BYTE_VALUES,
    STAR_ROW,
    MAX_WORDS = GLOB_MAX_PATTERN_BYTES / 64 + 1,
};

struct glob {
    size_t steps;
    size_t words; // in a row
    bool ignore_case;
    // A row for each byte value, with the steps that list it. Then a row of the steps that take
    // what they do not list, and one of the positions that a star holds.
    uint64_t rows[];
};

static void set_bit(struct glob *glob, unsigned row, size_t position) {
    glob->rows[row * glob->words + position / 64] |= (uint64_t)1 << (position % 64);
}

static bool has_bit(const uint64_t *row, size_t position) {
    return row[position / 64] >> (position % 64) & 1;
}

static unsigned fold(const struct glob *glob, unsigned byte) {
    return glob->ignore_case ? (unsigned)tolower((int)byte) : byte;
}

// Reads a class from after its "[" to its "]" or the pattern's end. Returns the place after it.
static size_t add_class(struct glob *glob, struct bytes pattern, size_t at) {
    if (at < pattern.size && pattern.data[at] == '^') {
        set_bit(glob, NEGATED_ROW, glob->steps);
        at++;
    }
    for (; at < pattern.size && pattern.data[at] != ']'; at++) {
        unsigned first = pattern.data[at];
        unsigned last = first;
        if (first == '\\' && at + 1 < pattern.size) {
            first = last = pattern.data[++at];
        } else if (at + 2 < pattern.size && pattern.data[at + 1] == '-') {
            at += 2;
            last = pattern.data[at];
        }
        for (unsigned byte = MIN_OF(first, last); byte <= MAX_OF(first, last); byte++) {
            set_bit(glob, fold(glob, byte), glob->steps);
        }
    }
    return at + 1;
}

struct glob *glob_new(struct bytes pattern, bool ignore_case) {
    if (pattern.size > GLOB_MAX_PATTERN_BYTES) {
        return NULL;
    }
    size_t words = pattern.size / 64 + 1;
    struct glob *glob = calloc(1, sizeof *glob + (STAR_ROW + 1) * words * sizeof glob->rows[0]);
    if (!glob) {
        return NULL;
    }
    glob->words = words;
    glob->ignore_case = ignore_case;
    for (size_t at = 0; at < pattern.size;) {
        unsigned byte = pattern.data[at++];
        if (byte == '*') {
            set_bit(glob, STAR_ROW, glob->steps);
            continue;
        }
        glob->steps++;
        if (byte == '[') {
            at = add_class(glob, pattern, at);
        } else if (byte == '?') {
            set_bit(glob, NEGATED_ROW, glob->steps);
        } else {
            byte = byte == '\\' && at < pattern.size ? pattern.data[at++] : byte;
            set_bit(glob, fold(glob, byte), glob->steps);
        }
    }
    return glob;
}

bool glob_matches(const struct glob *glob, struct bytes text) {
    const uint64_t *stars = &glob->rows[STAR_ROW * glob->words];
    const uint64_t *negated = &glob->rows[NEGATED_ROW * glob->words];
    bool ends_with_star = has_bit(stars, glob->steps);
    uint64_t live[MAX_WORDS] = {1};
    for (size_t i = 0; i < text.size && !(ends_with_star && has_bit(live, glob->steps)); i++) {
        const uint64_t *listed = &glob->rows[fold(glob, text.data[i]) * glob->words];
        uint64_t carry = 0;
        uint64_t any = 0;
        for (size_t word = 0; word < glob->words; word++) {
            uint64_t before = live[word];
            uint64_t takes = listed[word] ^ negated[word];
            live[word] = ((before << 1 | carry) & takes) | (before & stars[word]);
            carry = before >> 63;
            any |= live[word];
        }
        if (!any) {
            return false;
        }
    }
    return has_bit(live, glob->steps);
}
