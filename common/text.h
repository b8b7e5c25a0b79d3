// Turns users' bytes into text that is safe to show, and sizes and durations to and from text.
#pragma once

#include "common/buf.h"

// Appends `bytes` as one line of valid UTF-8 that a terminal will not act on. Control characters,
// invalid UTF-8, line separators and marks that reorder text become \n, \r, \t or \xHH.
// A NUL follows, which `size` does not count.
void text_escape(struct buf *out, struct bytes bytes);

// The same into `out`, of at least 8 bytes, cut short with "..." if need be. Returns `out`.
const char *text_escape_into(char *out, size_t out_size, struct bytes bytes);

// For an argument of printf: lasts until the end of the enclosing block.
#define TEXT_SHOWN(bytes) text_escape_into((char[132]){0}, 132, (bytes))

// Whether text_escape would leave `bytes` as they are.
bool text_is_plain(struct bytes bytes);

// Appends what text_escape gives as a JSON string, with its quotes.
void text_append_json(struct buf *out, struct bytes bytes);

// A copy with a NUL after it, which the caller frees. It allocates as must_calloc does.
char *text_copy(struct bytes bytes);

// Reads 64mb, 2G, 1.5GiB or plain bytes. Units are powers of 1,024, in any case.
bool text_parse_size(const char *text, uint64_t *bytes);

// Reads 250ms, 1.5s, 2m or 1h. Only 0 may go without a unit.
bool text_parse_duration(const char *text, int64_t *ms);

// Writes a size such as 512 B or 1.5 MiB. Returns `out`.
enum {
    TEXT_SIZE_BYTES = 16
};
const char *text_size(char out[TEXT_SIZE_BYTES], uint64_t bytes);

// The edits that turn one word into the other, for "did you mean". A swap of neighbours is one.
// Only the first 64 bytes of each count.
unsigned text_distance(const char *a, const char *b);
