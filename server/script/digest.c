// The SHA1 that names a script.
#include "server/script/digest.h"

// OpenSSL 3's own interface looks the algorithm up each time, which costs more than a short script.
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>

enum {
    PIECE_BYTES = 64 * 1024
};

struct digest digest_in_pieces(struct bytes text, void (*pause)(void *context), void *context) {
    SHA_CTX state;
    SHA1_Init(&state);
    for (; pause && text.size > PIECE_BYTES; text = bytes_after(text, PIECE_BYTES)) {
        SHA1_Update(&state, text.data, PIECE_BYTES);
        pause(context);
    }
    SHA1_Update(&state, text.data, text.size);
    struct digest digest;
    SHA1_Final(digest.bytes, &state);
    return digest;
}

struct digest digest_of(struct bytes text) {
    return digest_in_pieces(text, NULL, NULL);
}

bool digest_parse(struct bytes text, struct digest *digest) {
    if (text.size != DIGEST_TEXT_BYTES) {
        return false;
    }
    uint8_t digits[DIGEST_TEXT_BYTES];
    bool valid = true;
    for (size_t i = 0; i < DIGEST_TEXT_BYTES; i++) {
        uint8_t c = text.data[i];
        valid &= ((uint8_t)(c - '0') < 10) | ((uint8_t)((c | 0x20) - 'a') < 6);
        digits[i] = (c & 0xf) + 9 * (c >> 6);
    }
    for (size_t i = 0; i < DIGEST_BYTES; i++) {
        digest->bytes[i] = (uint8_t)(digits[2 * i] << 4 | digits[2 * i + 1]);
    }
    return valid;
}

const char *digest_format(char out[DIGEST_TEXT_BYTES + 1], const struct digest *digest) {
    static const char digits[] = "0123456789abcdef";
    for (size_t i = 0; i < DIGEST_BYTES; i++) {
        out[2 * i] = digits[digest->bytes[i] >> 4];
        out[2 * i + 1] = digits[digest->bytes[i] & 0xf];
    }
    out[DIGEST_TEXT_BYTES] = '\0';
    return out;
}
