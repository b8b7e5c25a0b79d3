// An option's value, from text and back.
#include "common/text.h"
#include "common/util.h"
#include "server/config/table.h"

#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

static const char *const levels[] = {"debug", "info", "warn", "error", "off", NULL};
static const char *const formats[] = {"text", "json", NULL};

static bool parse_choice(const char *text, const char *const *choices, uint64_t *index) {
    for (*index = 0; choices[*index]; ++*index) {
        if (strcasecmp(text, choices[*index]) == 0) {
            return true;
        }
    }
    return false;
}

// One of the words of an OPTION_CHOICE, or nothing past the last.
static struct bytes word_at(const struct option_row *row, uint64_t index) {
    const char *word = row->argument;
    for (; index && *word; index--) {
        word += strcspn(word, "|");
        word += *word == '|';
    }
    return bytes_of(word, strcspn(word, "|"));
}

static bool parse_word(const struct option_row *row, const char *text, uint64_t *index) {
    struct bytes word;
    for (*index = 0; (word = word_at(row, *index)).size; ++*index) {
        if (strlen(text) == word.size && !strncasecmp(text, (const char *)word.data, word.size)) {
            return true;
        }
    }
    return false;
}

bool option_parse_switch(const char *text, bool *on) {
    static const char *const words[] = {"off", "on", "no", "yes", "false", "true", "0", "1", NULL};
    uint64_t index = 0;
    bool known = parse_choice(text, words, &index);
    *on = index % 2;
    return known;
}

static bool parse_whole(const char *text, uint64_t *number) {
    size_t digits = strspn(text, "0123456789");
    *number = strtoull(text, NULL, 10);
    return digits > 0 && !text[digits];
}

static void format_size(uint64_t bytes, struct buf *out) {
    static const char *const units[] = {"", "kb", "mb", "gb", "tb"};
    size_t unit = 0;
    for (; bytes && bytes % 1024 == 0 && unit + 1 < COUNT_OF(units); unit++) {
        bytes /= 1024;
    }
    buf_printf(out, "%" PRIu64 "%s", bytes, units[unit]);
}

static void format_duration(uint64_t ms, struct buf *out) {
    if (ms % 1000) {
        buf_printf(out, "%" PRIu64 "ms", ms);
    } else if (ms % 3600000) {
        buf_printf(out, "%" PRIu64 "s", ms / 1000);
    } else {
        buf_printf(out, "%" PRIu64 "%s", ms / 3600000, ms ? "h" : "");
    }
}

static void describe(const struct option_row *row, struct buf *out) {
    void (*format)(uint64_t, struct buf *) =
        row->type == OPTION_SIZE ? format_size : format_duration;
    switch (row->type) {
    case OPTION_TEXT:
    case OPTION_LIST:
    case OPTION_WORD:
        buf_printf(out, "%" PRIu64 " to %" PRIu64 " bytes of printable UTF-8%s", row->least,
                   row->most, row->type == OPTION_WORD ? ", with no spaces or commas" : "");
        break;
    case OPTION_PORT:
    case OPTION_NUMBER:
        buf_printf(out, "a whole number from %" PRIu64 " to %" PRIu64, row->least, row->most);
        break;
    case OPTION_SIZE:
    case OPTION_DURATION:
        buf_printf(out, "%s, from ",
                   row->type == OPTION_SIZE ? "a size such as 64mb or 2G"
                                            : "a time with its unit, such as 500ms or 5s");
        format(row->least, out);
        buf_printf(out, " to ");
        format(row->most, out);
        break;
    case OPTION_SWITCH:
        buf_printf(out, "on or off");
        break;
    case OPTION_CHOICE:
        buf_printf(out, "one of %s", row->argument);
        break;
    case OPTION_LOG_LEVEL:
        buf_printf(out, "debug, info, warn, error or off");
        break;
    case OPTION_LOG_FORMAT:
        buf_printf(out, "text or json");
        break;
    }
}

// Checks `text`, and gives the number that it stands for: for a string, its length.
static bool evaluate(const struct option_row *row, const char *text, uint64_t *number) {
    bool valid = false;
    bool on = false;
    int64_t ms = 0;
    switch (row->type) {
    case OPTION_TEXT:
    case OPTION_LIST:
    case OPTION_WORD:
        *number = strlen(text);
        valid = text_is_plain(bytes_of_text(text)) &&
                (row->type != OPTION_WORD || !strpbrk(text, " ,"));
        break;
    case OPTION_PORT:
    case OPTION_NUMBER:
        valid = parse_whole(text, number);
        break;
    case OPTION_SIZE:
        valid = text_parse_size(text, number) && *number <= SIZE_MAX;
        break;
    case OPTION_DURATION:
        valid = text_parse_duration(text, &ms);
        *number = (uint64_t)ms;
        break;
    case OPTION_SWITCH:
        valid = option_parse_switch(text, &on);
        *number = on;
        return valid;
    case OPTION_CHOICE:
        return parse_word(row, text, number);
    case OPTION_LOG_LEVEL:
        return parse_choice(strcasecmp(text, "warning") == 0 ? "warn" : text, levels, number);
    case OPTION_LOG_FORMAT:
        return parse_choice(text, formats, number);
    }
    return valid && *number >= row->least && *number <= row->most;
}

char **option_string(const struct option_row *row, struct options *options) {
    bool string = row->type == OPTION_TEXT || row->type == OPTION_WORD || row->type == OPTION_LIST;
    return string ? (char **)((char *)options + row->offset) : NULL;
}

bool option_parse(const struct option_row *row, const char *text, struct options *options,
                  struct buf *error) {
    uint64_t number = 0;
    if (!evaluate(row, text, &number)) {
        buf_printf(error, "'%s' is not valid: expected ", TEXT_SHOWN(bytes_of_text(text)));
        describe(row, error);
        return false;
    }
    void *field = (char *)options + row->offset;
    switch (row->type) {
    case OPTION_TEXT:
    case OPTION_WORD:
    case OPTION_LIST:
        free(*(char **)field);
        *(char **)field = text_copy(bytes_of_text(text));
        break;
    case OPTION_PORT:
        *(uint16_t *)field = (uint16_t)number;
        break;
    case OPTION_NUMBER:
    case OPTION_CHOICE:
        *(unsigned *)field = (unsigned)number;
        break;
    case OPTION_SIZE:
        *(size_t *)field = (size_t)number;
        break;
    case OPTION_DURATION:
        *(int64_t *)field = (int64_t)number;
        break;
    case OPTION_SWITCH:
    case OPTION_LOG_FORMAT:
        *(bool *)field = number;
        break;
    case OPTION_LOG_LEVEL:
        *(enum log_level *)field = (enum log_level)number;
        break;
    }
    return true;
}

void option_format(const struct option_row *row, const struct options *options, bool for_people,
                   struct buf *out) {
    const void *field = (const char *)options + row->offset;
    switch (row->type) {
    case OPTION_TEXT:
    case OPTION_WORD:
    case OPTION_LIST:
        buf_printf(out, "%s", *(char *const *)field ? *(char *const *)field : "");
        break;
    case OPTION_PORT:
        buf_printf(out, "%u", *(const uint16_t *)field);
        break;
    case OPTION_NUMBER:
        buf_printf(out, "%u", *(const unsigned *)field);
        break;
    case OPTION_SIZE:
        if (for_people) {
            format_size(*(const size_t *)field, out);
        } else {
            buf_printf(out, "%zu", *(const size_t *)field);
        }
        break;
    case OPTION_DURATION:
        format_duration((uint64_t) * (const int64_t *)field, out);
        break;
    case OPTION_SWITCH:
        buf_printf(out, "%s", *(const bool *)field ? "on" : "off");
        break;
    case OPTION_CHOICE: {
        struct bytes word = word_at(row, *(const unsigned *)field);
        buf_printf(out, "%.*s", (int)word.size, word.data);
        break;
    }
    case OPTION_LOG_LEVEL:
        buf_printf(out, "%s", levels[*(const enum log_level *)field]);
        break;
    case OPTION_LOG_FORMAT:
        buf_printf(out, "%s", formats[*(const bool *)field]);
        break;
    }
}

void options_format(const struct options *options, size_t index, struct buf *out) {
    option_format(&option_rows[index], options, false, out);
}
