// Converts between numbers and their decimal text.
#include "server/command/number.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

bool number_parse_integer(struct bytes text, int64_t *number) {
    bool negative = text.size && text.data[0] == '-';
    struct bytes digits = bytes_after(text, negative);
    // Nineteen digits cannot overflow 64 unsigned bits.
    if (!digits.size || digits.size > 19 || (digits.data[0] == '0' && text.size > 1)) {
        return false;
    }
    uint64_t size = 0;
    for (size_t i = 0; i < digits.size; i++) {
        unsigned digit = (unsigned)digits.data[i] - '0';
        if (digit > 9) {
            return false;
        }
        size = size * 10 + digit;
    }
    if (size > (uint64_t)INT64_MAX + negative) {
        return false;
    }
    *number = (int64_t)(negative ? 0 - size : size);
    return true;
}

uint8_t *number_put_integer(uint8_t *at, int64_t number) {
    uint64_t rest = (uint64_t)number;
    if (number < 0) {
        *at++ = '-';
        rest = 0 - rest;
    }
    uint8_t *end = at + 1;
    for (uint64_t power = 10; power <= rest; power *= 10) {
        end++;
    }
    for (uint8_t *digit = end; digit > at; rest /= 10) {
        *--digit = (uint8_t)('0' + rest % 10);
    }
    return end;
}

bool number_parse_float(struct bytes text, long double *number) {
    char copy[NUMBER_FLOAT_BYTES];
    if (!text.size || text.size >= sizeof copy || isspace(text.data[0])) {
        return false;
    }
    memcpy(copy, text.data, text.size);
    copy[text.size] = '\0';
    char *end = NULL;
    errno = 0;
    *number = strtold(copy, &end);
    bool out_of_range = errno == ERANGE && (isinf(*number) || *number == 0);
    return end == copy + text.size && !out_of_range && !isnan(*number);
}

struct bytes number_format_float(char room[NUMBER_FLOAT_BYTES], long double number) {
    size_t size = (size_t)snprintf(room, NUMBER_FLOAT_BYTES, "%.17Lf", number);
    while (room[size - 1] == '0') {
        size--;
    }
    size -= room[size - 1] == '.';
    struct bytes text = bytes_of(room, size);
    return bytes_equal(text, bytes_of_text("-0")) ? bytes_after(text, 1) : text;
}
