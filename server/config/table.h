// The table of options, which parsing, --help, the manual and CONFIG GET all read.
// For the files of config/ and their tests.
#pragma once

#include "server/config/options.h"

enum option_type {
    OPTION_TEXT,       // char *, of `least` to `most` printable bytes
    OPTION_WORD,       // the same, with no spaces or commas
    OPTION_LIST,       // char *; given twice in one place, it adds up
    OPTION_PORT,       // uint16_t
    OPTION_NUMBER,     // unsigned
    OPTION_SIZE,       // size_t
    OPTION_DURATION,   // int64_t, in milliseconds
    OPTION_SWITCH,     // bool
    OPTION_CHOICE,     // unsigned: the place of the word in `argument`, which is like a|b|c
    OPTION_LOG_LEVEL,  // enum log_level
    OPTION_LOG_FORMAT, // bool, true for JSON
};

struct option_row {
    const char *name;
    const char *argument; // what --help calls the value
    enum option_type type;
    size_t offset; // in struct options
    uint64_t least, most;
    // A value, or words in brackets for a default that is worked out later, or NULL for none.
    const char *fallback;
    const char *help;
    const char *heading; // starts a new part of --help
};

enum {
    OPTION_MAX_ROWS = 64,
    OPTION_NAME_BYTES = 64,
};

extern const struct option_row option_rows[];

// Copies a name into the table's spelling: lower case, with hyphens, and no RINGCACHE_ or dashes
// before it. A name that is too long is cut.
void option_normalize(char out[OPTION_NAME_BYTES], struct bytes name);

const struct option_row *option_find(const char *name); // or NULL

// The row whose name is the fewest edits from `name`.
const struct option_row *option_nearest(const char *name, unsigned *edits);

// Reads on, off, yes, no, true, false, 1 or 0.
bool option_parse_switch(const char *text, bool *on);

// Sets the row's field from `text`, or appends to `error` what was expected.
bool option_parse(const struct option_row *row, const char *text, struct options *options,
                  struct buf *error);

// As options_format, but `for_people` writes sizes with units.
void option_format(const struct option_row *row, const struct options *options, bool for_people,
                   struct buf *out);

// The row's string, or NULL if its type is not one.
char **option_string(const struct option_row *row, struct options *options);

void options_write_help(struct buf *out);
