// ringctl's output: tables, JSON and progress bars. Users' bytes never reach a terminal raw.
#pragma once

#include "common/buf.h"

#include <cjson/cJSON.h>

enum {
    TABLE_MAX_COLUMNS = 12,
    BAR_BYTES = 32,
};

// Set `alignment`, with an l or an r for each column, and zero the rest. Cells come row by row.
struct table {
    const char *alignment;
    struct buf cells; // each ends with a NUL
    size_t count;
    size_t widths[TABLE_MAX_COLUMNS];
};

void table_add(struct table *table, const char *format, ...) __attribute__((format(printf, 2, 3)));

// Adds a cell for each part of `cells` between bars, as in "NAME|STATE".
void table_add_all(struct table *table, const char *cells);

// Prints the table and frees it.
void table_print(struct table *table);

// Prints text and a newline, with whatever a terminal would act on escaped.
void print_line(const char *format, ...) __attribute__((format(printf, 1, 2)));

// Writes "[#####.....]  50%" for a fraction from 0 to 1. Returns `out`.
const char *progress_bar(char out[BAR_BYTES], double done);

// cJSON's own numbers are doubles, and its strings are not checked.
void json_add_count(cJSON *object, const char *name, uint64_t count);
void json_add_hex(cJSON *object, const char *name, uint64_t number);
void json_add_shown(cJSON *object, const char *name, const char *text);

// Adds bytes exactly: as a string if they are text, or else as null, with base64 in NAME_base64.
void json_add_bytes(cJSON *object, const char *name, struct bytes bytes);

// Adds an empty object to an array, and returns it.
cJSON *json_append_object(cJSON *array);

// Prints one line, and frees `object`.
void json_print(cJSON *object);
