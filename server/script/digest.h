// The SHA1 that names a script. Any thread may call.
#pragma once

#include "common/bytes.h"

enum {
    DIGEST_BYTES = 20,
    DIGEST_TEXT_BYTES = 2 * DIGEST_BYTES,
};

struct digest {
    uint8_t bytes[DIGEST_BYTES];
};

struct digest digest_of(struct bytes text);

// The same, with a call of `pause` after each piece of a long text.
struct digest digest_in_pieces(struct bytes text, void (*pause)(void *context), void *context);

// Reads 40 hexadecimal digits, in either case.
bool digest_parse(struct bytes text, struct digest *digest);

// Writes them in lower case, and a NUL. Returns `out`.
const char *digest_format(char out[DIGEST_TEXT_BYTES + 1], const struct digest *digest);
