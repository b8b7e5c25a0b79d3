// Small text files as people save them, and the syntax of the --config file.
#pragma once

#include "common/buf.h"

// Appends a file's contents to `raw`, or the cause of the failure to `error`.
bool config_read_file(const char *path, struct buf *raw, struct buf *error);

// Appends `raw` to `text` as UTF-8 with no byte-order mark and no NUL, or the cause to `error`.
bool config_decode(struct bytes raw, struct buf *text, struct buf *error);

// Takes one line off `text`, whichever way it ends.
struct bytes config_take_line(struct bytes *text);

// Drops spaces at both ends, the no-break and zero-width ones too.
struct bytes config_trim(struct bytes text);

// `name` is empty for a line that sets nothing. Both point into the line.
struct config_entry {
    struct bytes name, value;
    bool has_value;
};

// Returns NULL, or what is wrong with the line.
const char *config_parse_line(struct bytes line, struct config_entry *entry);
