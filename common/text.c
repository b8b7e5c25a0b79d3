// Escaping, units and spelling.
#include "common/text.h"

#include "common/util.h"

#include <stdio.h>
#include <strings.h>

// The length of the UTF-8 sequence that starts `bytes`, or 0 if it is not valid.
static size_t decode_utf8(struct bytes bytes, uint32_t *code) {
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    uint8_t first = bytes.data[0];
    if (first < 0x80) {
        *code = first;
        return 1;
    }
    size_t length = 2 + (size_t)(first >= 0xe0) + (size_t)(first >= 0xf0);
    if (first < 0xc0 || first > 0xf4 || length > bytes.size) {
        return 0;
    }
    *code = first & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes.data[i] & 0xc0) != 0x80) {
            return 0;
        }
        *code = *code << 6 | (bytes.data[i] & 0x3f);
    }
    bool surrogate = *code >= 0xd800 && *code <= 0xdfff;
    return *code < least[length] || *code > 0x10ffff || surrogate ? 0 : length;
}

// The length of the character that starts `bytes`, or 0 if its first byte must be escaped.
static size_t plain_length(struct bytes bytes) {
    uint32_t code = 0;
    size_t length = decode_utf8(bytes, &code);
    bool control = code < 0x20 || (code >= 0x7f && code < 0xa0);
    bool moves_text = code == 0x61c || code == 0x200e || code == 0x200f ||
                      (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return control || moves_text ? 0 : length;
}

// Takes one character or byte off `rest`, and writes how it is shown. Returns that length.
static size_t take_piece(struct bytes *rest, char piece[5]) {
    size_t length = plain_length(*rest);
    uint8_t first = rest->data[0];
    memcpy(piece, rest->data, length);
    *rest = bytes_after(*rest, MAX_OF(length, 1));
    if (length) {
        return length;
    }
    static const char named[] = "\n\r\t";
    const char *name = first ? strchr(named, first) : NULL;
    return (size_t)(name ? snprintf(piece, 5, "\\%c", "nrt"[name - named])
                         : snprintf(piece, 5, "\\x%02x", first));
}

void text_escape(struct buf *out, struct bytes bytes) {
    while (bytes.size) {
        char piece[5];
        buf_append(out, piece, take_piece(&bytes, piece));
    }
    buf_printf(out, "%s", "");
}

const char *text_escape_into(char *out, size_t out_size, struct bytes bytes) {
    size_t used = 0;
    size_t cut = 0; // the last place between pieces with room for the dots
    while (bytes.size) {
        char piece[5];
        size_t length = take_piece(&bytes, piece);
        if (used + length >= out_size) {
            memcpy(out + cut, "...", sizeof "...");
            return out;
        }
        memcpy(out + used, piece, length);
        used += length;
        cut = used + sizeof "..." <= out_size ? used : cut;
    }
    out[used] = '\0';
    return out;
}

bool text_is_plain(struct bytes bytes) {
    for (size_t length = 1; bytes.size && length; bytes = bytes_after(bytes, length)) {
        length = plain_length(bytes);
    }
    return bytes.size == 0;
}

void text_append_json(struct buf *out, struct bytes bytes) {
    buf_append_text(out, "\"");
    while (bytes.size) {
        char piece[5];
        size_t length = take_piece(&bytes, piece);
        if (piece[0] == '"' || piece[0] == '\\') {
            buf_append_text(out, "\\");
        }
        buf_append(out, piece, length);
    }
    buf_printf(out, "\"");
}

char *text_copy(struct bytes bytes) {
    char *copy = must_calloc(bytes.size + 1, 1);
    return bytes.size ? memcpy(copy, bytes.data, bytes.size) : copy;
}

// Reads digits with an optional fraction, whatever the locale. Returns what follows the spaces
// after them, or NULL.
static const char *parse_decimal(const char *text, double *number) {
    size_t whole = strspn(text, "0123456789");
    size_t fraction = text[whole] == '.' ? strspn(text + whole + 1, "0123456789") : 0;
    if (whole == 0 || whole + fraction > 15) {
        return NULL;
    }
    const char *end = text + whole + (fraction ? fraction + 1 : 0);
    double digits = 0;
    double divisor = 1;
    for (const char *at = text; at < end; at++) {
        digits = *at == '.' ? digits : digits * 10 + (*at - '0');
        divisor *= at > text + whole ? 10 : 1;
    }
    *number = digits / divisor;
    return end + strspn(end, " ");
}

bool text_parse_size(const char *text, uint64_t *bytes) {
    static const char prefixes[] = "kKmMgGtT";
    double number = 0;
    const char *unit = parse_decimal(text, &number);
    if (!unit) {
        return false;
    }
    const char *prefix = *unit ? strchr(prefixes, *unit) : NULL;
    if (prefix) {
        number *= (double)(1ULL << (10 * ((prefix - prefixes) / 2 + 1)));
        unit += unit[1] == 'i' || unit[1] == 'I' ? 2 : 1;
    } else if (strchr(text, '.')) {
        return false;
    }
    if ((*unit && strcasecmp(unit, "b") != 0) || number >= 0x1p62) {
        return false;
    }
    *bytes = (uint64_t)number;
    return true;
}

bool text_parse_duration(const char *text, int64_t *ms) {
    static const struct {
        const char *name;
        double ms;
    } units[] = {{"ms", 1}, {"s", 1e3}, {"sec", 1e3}, {"m", 6e4}, {"min", 6e4}, {"h", 36e5}};
    double number = 0;
    const char *unit = parse_decimal(text, &number);
    for (size_t i = 0; unit && i < COUNT_OF(units); i++) {
        bool matches = strcasecmp(unit, units[i].name) == 0 || (!*unit && number == 0);
        if (matches && number * units[i].ms < 0x1p62) {
            *ms = (int64_t)(number * units[i].ms * 2 + 1) / 2;
            return true;
        }
    }
    return false;
}

const char *text_size(char out[TEXT_SIZE_BYTES], uint64_t bytes) {
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    size_t unit = 0;
    double number = (double)bytes;
    for (; number >= 1024; unit++) {
        number /= 1024;
    }
    int decimals = number < 100 && number != (double)(unsigned)number;
    (void)snprintf(out, TEXT_SIZE_BYTES, "%.*f %s", decimals, number, units[unit]);
    return out;
}

unsigned text_distance(const char *a, const char *b) {
    enum {
        LONGEST = 64
    };
    size_t a_size = strnlen(a, LONGEST);
    size_t b_size = strnlen(b, LONGEST);
    uint8_t edits[LONGEST + 1][LONGEST + 1] = {{0}};
    for (size_t i = 0; i <= LONGEST; i++) {
        edits[i][0] = edits[0][i] = (uint8_t)i;
    }
    for (size_t i = 1; i <= a_size; i++) {
        for (size_t j = 1; j <= b_size; j++) {
            int best = MIN_OF(edits[i - 1][j], edits[i][j - 1]) + 1;
            best = MIN_OF(best, edits[i - 1][j - 1] + (a[i - 1] != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
                best = MIN_OF(best, edits[i - 2][j - 2] + 1);
            }
            edits[i][j] = (uint8_t)best;
        }
    }
    return edits[a_size][b_size];
}
