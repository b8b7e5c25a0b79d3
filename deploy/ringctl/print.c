// ringctl's output.
#include "deploy/ringctl/print.h"

#include "common/text.h"
#include "common/util.h"
#include "deploy/ringctl/command.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    BAR_WIDTH = 20
};

// Appends formatted and escaped text, and a NUL that `size` counts.
__attribute__((format(printf, 2, 0))) static void
append_escaped(struct buf *out, const char *format, va_list arguments) {
    char *text = NULL;
    if (vasprintf(&text, format, arguments) < 0) {
        out->failed = true;
        return;
    }
    text_escape(out, bytes_of_text(text));
    buf_append(out, "", 1);
    free(text);
}

static const char *text_of(const struct buf *buf) {
    return buf->failed || !buf->data ? "" : (const char *)buf->data;
}

// Counts characters of UTF-8.
static size_t width_of(const char *text) {
    size_t width = 0;
    for (; *text; text++) {
        width += (*text & 0xc0) != 0x80;
    }
    return width;
}

void table_add(struct table *table, const char *format, ...) {
    size_t start = table->cells.size;
    va_list arguments;
    va_start(arguments, format);
    append_escaped(&table->cells, format, arguments);
    va_end(arguments);
    if (!table->cells.failed) {
        size_t *width = &table->widths[table->count++ % strlen(table->alignment)];
        *width = MAX_OF(*width, width_of(text_of(&table->cells) + start));
    }
}

void table_add_all(struct table *table, const char *cells) {
    for (const char *at = cells; at; at = strchr(at, '|') ? strchr(at, '|') + 1 : NULL) {
        table_add(table, "%.*s", (int)strcspn(at, "|"), at);
    }
}

void table_print(struct table *table) {
    size_t columns = strlen(table->alignment);
    const char *cell = text_of(&table->cells);
    for (size_t i = 0; i < table->count && !table->cells.failed; i++, cell += strlen(cell) + 1) {
        size_t column = i % columns;
        int padding = (int)(table->widths[column] - width_of(cell));
        bool last = column == columns - 1;
        if (table->alignment[column] == 'r') {
            printf("%*s%s%s", padding, "", cell, last ? "\n" : "  ");
        } else {
            printf("%s%*s%s", cell, last ? 0 : padding, "", last ? "\n" : "  ");
        }
    }
    buf_free(&table->cells);
}

void print_line(const char *format, ...) {
    struct buf line = {0};
    va_list arguments;
    va_start(arguments, format);
    append_escaped(&line, format, arguments);
    va_end(arguments);
    puts(text_of(&line));
    buf_free(&line);
}

enum exit_code print_failure(const struct invocation *call, enum exit_code code, const char *format,
                             ...) {
    struct buf line = {0};
    va_list arguments;
    va_start(arguments, format);
    append_escaped(&line, format, arguments);
    va_end(arguments);
    (void)fflush(stdout);
    (void)fprintf(stderr, "ringctl: %s\n", text_of(&line));
    if (call->json) {
        cJSON *object = cJSON_CreateObject();
        cJSON_AddStringToObject(object, "error", text_of(&line));
        json_print(object);
    }
    buf_free(&line);
    return code;
}

const char *progress_bar(char out[BAR_BYTES], double done) {
    done = MIN_OF(MAX_OF(done, 0.0), 1.0);
    char bar[BAR_WIDTH + 1] = {0};
    memset(bar, '.', BAR_WIDTH);
    memset(bar, '#', (size_t)(done * BAR_WIDTH));
    (void)snprintf(out, BAR_BYTES, "[%s] %3u%%", bar, (uint8_t)(done * 100));
    return out;
}

void json_add_count(cJSON *object, const char *name, uint64_t count) {
    char digits[24];
    (void)snprintf(digits, sizeof(digits), "%" PRIu64, count);
    cJSON_AddRawToObject(object, name, digits);
}

void json_add_hex(cJSON *object, const char *name, uint64_t number) {
    char digits[24];
    (void)snprintf(digits, sizeof(digits), "%016" PRIx64, number);
    cJSON_AddStringToObject(object, name, digits);
}

void json_add_shown(cJSON *object, const char *name, const char *text) {
    struct buf shown = {0};
    text_escape(&shown, bytes_of_text(text));
    cJSON_AddStringToObject(object, name, text_of(&shown));
    buf_free(&shown);
}

// Whether the bytes are plain but for tabs and line ends, which JSON escapes by itself.
static bool is_text(struct bytes bytes) {
    size_t start = 0;
    for (size_t i = 0; i < bytes.size; i++) {
        if (bytes.data[i] == '\n' || bytes.data[i] == '\r' || bytes.data[i] == '\t') {
            if (!text_is_plain(bytes_of(bytes.data + start, i - start))) {
                return false;
            }
            start = i + 1;
        }
    }
    return text_is_plain(bytes_after(bytes, start));
}

void json_add_bytes(cJSON *object, const char *name, struct bytes bytes) {
    char *text = must_calloc(bytes.size / 3 * 4 + 5, 1);
    if (!is_text(bytes)) {
        char other_name[64];
        (void)snprintf(other_name, sizeof(other_name), "%s_base64", name);
        EVP_EncodeBlock((uint8_t *)text, bytes.data, (int)bytes.size);
        cJSON_AddNullToObject(object, name);
        cJSON_AddStringToObject(object, other_name, text);
    } else {
        cJSON_AddStringToObject(object, name,
                                bytes.size ? memcpy(text, bytes.data, bytes.size) : "");
    }
    free(text);
}

cJSON *json_append_object(cJSON *array) {
    cJSON *object = cJSON_CreateObject();
    cJSON_AddItemToArray(array, object);
    return object;
}

void json_print(cJSON *object) {
    char *text = cJSON_PrintUnformatted(object);
    puts(text ? text : "{\"error\":\"out of memory\"}");
    (void)fflush(stdout);
    cJSON_free(text);
    cJSON_Delete(object);
}
