// Reads decimals as leniently as memcached does.
#include "server/command/mc_number.h"

static bool is_space(uint8_t byte) {
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

static bool parse(struct bytes text, uint64_t *magnitude, bool *negative) {
    size_t at = 0;
    while (at < text.size && is_space(text.data[at])) {
        at++;
    }
    *negative = at < text.size && text.data[at] == '-';
    at += *negative || (at < text.size && text.data[at] == '+');
    size_t first = at;
    uint64_t sum = 0;
    for (; at < text.size && !is_space(text.data[at]); at++) {
        unsigned digit = (unsigned)text.data[at] - '0';
        if (digit > 9 || __builtin_mul_overflow(sum, 10, &sum) ||
            __builtin_add_overflow(sum, digit, &sum)) {
            return false;
        }
    }
    *magnitude = sum;
    return at > first;
}

bool mc_parse_unsigned(struct bytes text, uint64_t *number) {
    bool negative = false;
    return parse(text, number, &negative) && (!negative || *number == 0);
}

bool mc_parse_signed(struct bytes text, int64_t *number) {
    bool negative = false;
    uint64_t magnitude = 0;
    if (!parse(text, &magnitude, &negative) || magnitude > (uint64_t)INT64_MAX + negative) {
        return false;
    }
    *number = (int64_t)(negative ? 0 - magnitude : magnitude);
    return true;
}
