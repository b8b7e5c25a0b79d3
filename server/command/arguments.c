// Splits arguments, and turns them into words and numbers.
#include "server/command/arguments.h"

#include "server/command/op.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <strings.h>

enum {
    LENGTH_MAX_DIGITS = 10
};

bool arguments_take_bulk(struct bytes *input, struct bytes *string) {
    size_t at = 1;
    uint64_t size = 0;
    for (; at < input->size && at <= LENGTH_MAX_DIGITS && isdigit(input->data[at]); at++) {
        size = size * 10 + (input->data[at] - '0');
    }
    if (at == 1 || input->data[0] != '$' || input->size < at + 2 + size + 2 ||
        input->data[at] != '\r') {
        return false;
    }
    *string = bytes_of(input->data + at + 2, size);
    *input = bytes_after(*input, at + 2 + size + 2);
    return true;
}

bool argument_is(const struct arguments *args, size_t index, const char *word) {
    return index < args->count && args->at[index].size == strlen(word) &&
           !strncasecmp((const char *)args->at[index].data, word, strlen(word));
}

bool arguments_fail(const struct arguments *args, const char *message) {
    resp_put_error(args->errors, "ERR %s", message);
    return false;
}

bool arguments_fail_syntax(const struct arguments *args) {
    return arguments_fail(args, "syntax error");
}

bool argument_integer(const struct arguments *args, size_t index, int64_t *number) {
    return number_parse_integer(args->at[index], number) ||
           arguments_fail(args, op_status_text(OP_NOT_A_NUMBER));
}

bool argument_at_least(const struct arguments *args, size_t index, int64_t least, int64_t *number,
                       const char *message) {
    return (number_parse_integer(args->at[index], number) && *number >= least) ||
           arguments_fail(args, message);
}

bool argument_count(const struct arguments *args, size_t index, int64_t *count) {
    return argument_at_least(args, index, 0, count, "value is out of range, must be positive");
}

// Returns false if the text is too long to be a number.
static bool terminate(char copy[NUMBER_FLOAT_BYTES], struct bytes text) {
    if (text.size >= NUMBER_FLOAT_BYTES) {
        return false;
    }
    memcpy(copy, text.data, text.size);
    copy[text.size] = '\0';
    return true;
}

// Leaves in errno what strtod did.
bool arguments_parse_bound(struct bytes text, double *score) {
    int64_t integer = 0;
    char copy[NUMBER_FLOAT_BYTES];
    char *end = NULL;
    errno = 0;
    if (number_parse_integer(text, &integer)) {
        *score = (double)integer;
        return true;
    }
    if (!terminate(copy, text)) {
        return false;
    }
    *score = strtod(copy, &end);
    return end == copy + text.size && !isnan(*score);
}

bool argument_score(const struct arguments *args, size_t index, double *score,
                    const char *message) {
    struct bytes text = args->at[index];
    return (text.size && !isspace(text.data[0]) && arguments_parse_bound(text, score) &&
            !(errno == ERANGE && (isinf(*score) || *score == 0))) ||
           arguments_fail(args, message);
}

bool argument_cursor(const struct arguments *args, size_t index, uint64_t *cursor) {
    char copy[NUMBER_FLOAT_BYTES];
    char *end = NULL;
    errno = 0;
    if (terminate(copy, args->at[index]) && !isspace((unsigned char)copy[0])) {
        *cursor = strtoull(copy, &end, 10);
    }
    return (end && !*end && !errno) || arguments_fail(args, "invalid cursor");
}
