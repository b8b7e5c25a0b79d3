// Reads and decodes small text files, and splits a line of the --config file.
#include "server/config/file.h"

#include "common/util.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <strings.h>
#include <unistd.h>

enum {
    MAX_FILE_BYTES = 1 << 20,
    READ_BYTES = 4096,
};

// Returns 0 or an errno.
static int read_all(int fd, struct buf *raw) {
    while (raw->size <= MAX_FILE_BYTES) {
        uint8_t *room = buf_reserve(raw, READ_BYTES);
        ssize_t got = room ? read(fd, room, READ_BYTES) : -1;
        if (got == 0 || (got < 0 && errno != EINTR)) {
            return got ? errno : 0;
        }
        raw->size += (size_t)MAX_OF(got, 0);
    }
    return EFBIG;
}

bool config_read_file(const char *path, struct buf *raw, struct buf *error) {
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    int code = fd < 0 ? errno : read_all(fd, raw);
    if (fd >= 0) {
        close(fd);
    }
    if (code) {
        char text[128];
        buf_printf(error, "cannot read %s: %s", path, strerror_r(code, text, sizeof text));
    }
    return code == 0;
}

static bool decode_utf16(struct bytes raw, struct buf *text) {
    size_t room = 2 * raw.size;
    char *out = (char *)buf_reserve(text, room);
    iconv_t decoder = iconv_open("UTF-8", "UTF-16");
    if ((intptr_t)decoder == -1) {
        return false;
    }
    char *in = (char *)raw.data;
    size_t left = room;
    bool whole = out && iconv(decoder, &in, &raw.size, &out, &left) != (size_t)-1;
    text->size += room - left;
    iconv_close(decoder);
    return whole;
}

bool config_decode(struct bytes raw, struct buf *text, struct buf *error) {
    bool whole = true;
    if (bytes_start_with(raw, "\xff\xfe") || bytes_start_with(raw, "\xfe\xff")) {
        whole = decode_utf16(raw, text);
    } else {
        buf_append_bytes(text, bytes_after(raw, bytes_start_with(raw, "\xef\xbb\xbf") ? 3 : 0));
    }
    if (!whole || text->failed || (text->size && memchr(text->data, 0, text->size))) {
        buf_printf(error, "it is not text; save it as UTF-8");
        return false;
    }
    return true;
}

struct bytes config_take_line(struct bytes *text) {
    struct bytes line = bytes_of(text->data, 0);
    while (line.size < text->size && !strchr("\r\n", text->data[line.size])) {
        line.size++;
    }
    *text = bytes_after(*text, line.size);
    *text = bytes_after(*text, bytes_start_with(*text, "\r\n") ? 2 : MIN_OF(text->size, 1));
    return line;
}

// The length of the space at the start of `text`, or at its end; 0 if there is none.
static size_t space_length(struct bytes text, bool at_end) {
    static const char *const spaces[] = {" ",      "\t",     "\r",     "\n",    "\u00a0",
                                         "\u200b", "\u202f", "\u3000", "\ufeff"};
    for (size_t i = 0; i < COUNT_OF(spaces); i++) {
        size_t size = strlen(spaces[i]);
        if (size <= text.size &&
            bytes_start_with(bytes_after(text, at_end ? text.size - size : 0), spaces[i])) {
            return size;
        }
    }
    return 0;
}

struct bytes config_trim(struct bytes text) {
    for (size_t size; (size = space_length(text, false));) {
        text = bytes_after(text, size);
    }
    for (size_t size; (size = space_length(text, true));) {
        text.size -= size;
    }
    return text;
}

static bool is_blank_or_comment(struct bytes text) {
    return text.size == 0 || text.data[0] == '#' || text.data[0] == ';';
}

// If `text` starts with a quoted string, takes it off and sets `inside`. Returns NULL or a fault.
static const char *take_quoted(struct bytes *text, struct bytes *inside, bool *quoted) {
    static const char *const quotes[][2] = {
        {"\"", "\""}, {"'", "'"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"}};
    for (size_t i = 0; i < COUNT_OF(quotes); i++) {
        if (bytes_start_with(*text, quotes[i][0])) {
            *inside = bytes_after(*text, strlen(quotes[i][0]));
            const uint8_t *end =
                memmem(inside->data, inside->size, quotes[i][1], strlen(quotes[i][1]));
            if (!end) {
                return "a quote is not closed";
            }
            *text = bytes_after(*inside, (size_t)(end - inside->data) + strlen(quotes[i][1]));
            inside->size = (size_t)(end - inside->data);
            *quoted = true;
            break;
        }
    }
    return NULL;
}

static const char *parse_value(struct bytes rest, struct bytes *value) {
    bool quoted = false;
    const char *fault = take_quoted(&rest, value, &quoted);
    if (fault || quoted) {
        return fault || is_blank_or_comment(config_trim(rest)) ? fault
                                                               : "text follows the closing quote";
    }
    // A comment starts at a # or ; that follows a space, so a value may contain either.
    size_t size = 0;
    while (!is_blank_or_comment(bytes_after(rest, size)) ||
           (size > 0 && size < rest.size && !space_length(bytes_of(rest.data, size), true))) {
        size++;
    }
    *value = config_trim(bytes_of(rest.data, size));
    return NULL;
}

static bool is_own_section(struct bytes line) {
    const char *text = (const char *)line.data;
    return (line.size == 11 && strncasecmp(text, "[ringcache]", 11) == 0) ||
           (line.size == 12 && strncasecmp(text, "[ringcached]", 12) == 0);
}

const char *config_parse_line(struct bytes line, struct config_entry *entry) {
    *entry = (struct config_entry){0};
    line = config_trim(line);
    if (is_blank_or_comment(line) || is_own_section(line)) {
        return NULL;
    }
    if (line.data[0] == '[') {
        return "this file has no sections; remove the line";
    }
    bool quoted = false;
    const char *fault = take_quoted(&line, &entry->name, &quoted);
    if (!quoted) {
        size_t size = 0;
        while (size < line.size && (isalnum(line.data[size]) || strchr("-_.", line.data[size]))) {
            size++;
        }
        entry->name = bytes_of(line.data, size);
        line = bytes_after(line, size);
    }
    bool spaced = line.size == 0 || space_length(line, false);
    line = config_trim(line);
    // In "bind ::1" the colon belongs to the value.
    bool separator = bytes_start_with(line, "=") ||
                     (bytes_start_with(line, ":") && !(spaced && bytes_start_with(line, "::")));
    if (fault || entry->name.size == 0 || !(separator || spaced)) {
        return fault ? fault : "expected name = value";
    }
    entry->has_value = separator || !is_blank_or_comment(line);
    return parse_value(config_trim(bytes_after(line, separator)), &entry->value);
}
