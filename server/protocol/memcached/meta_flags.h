// The key and the flags of a meta command. Only for server/protocol/memcached/.
#pragma once

#include "server/protocol/limits.h"
#include "server/protocol/memcached/line.h"

// A flag is a letter, perhaps with a token. A field is 0 unless its flag was given.
struct mc_flags {
    uint64_t seen;      // see mc_has_flag
    struct bytes key;   // in the input, or in `decoded_key`
    uint64_t cas;       // C
    uint64_t new_cas;   // E
    uint64_t delta;     // D
    uint64_t initial;   // J
    int64_t expire_ms;  // T
    int64_t vivify_ms;  // N
    int64_t created_ms; // the expiry for a key that N makes: that of N or T, whichever is last
    int64_t refill_ms;  // R, as a time
    uint32_t client;    // F
    uint8_t mode;       // M
    bool refill_first;  // R came before any T
    bool long_opaque;   // O is longer than may be echoed
};

// Room for a key that came in base64.
struct mc_decoded_key {
    uint8_t data[LIMIT_MEMCACHED_KEY_BYTES];
};

// `letter` is from A to z.
static inline bool mc_has_flag(const struct mc_flags *flags, char letter) {
    return flags->seen >> (letter - 'A') & 1;
}

// Reads `words`, the flags of a command on `key`, which is within LIMIT_MEMCACHED_KEY_BYTES.
// Returns the error to answer with, or NULL.
const char *mc_read_flags(const struct session *session, struct bytes key, struct bytes words,
                          struct mc_flags *flags, struct mc_decoded_key *decoded_key);
