// Numbers as Redis reads and writes them, in values and in arguments.
#pragma once

#include "common/bytes.h"

enum {
    NUMBER_INTEGER_BYTES = 20,     // the longest integer, with its sign
    NUMBER_FLOAT_BYTES = 5 * 1024, // more than the longest long double without an exponent
};

// Accepts only the shortest spelling: no plus sign, space, leading zero or "-0".
bool number_parse_integer(struct bytes text, int64_t *number);

// Writes at most NUMBER_INTEGER_BYTES and no NUL. Returns the place after them.
uint8_t *number_put_integer(uint8_t *at, int64_t number);

// The same, for a caller that wants the text itself. The result points into `room`.
static inline struct bytes number_format_integer(uint8_t room[NUMBER_INTEGER_BYTES],
                                                 int64_t number) {
    return bytes_of(room, (size_t)(number_put_integer(room, number) - room));
}

// Accepts what strtold does, except leading space, NaN and what is out of range.
bool number_parse_float(struct bytes text, long double *number);

// Spells a finite number with up to 17 decimals and no exponent. The result points into `room`.
struct bytes number_format_float(char room[NUMBER_FLOAT_BYTES], long double number);
