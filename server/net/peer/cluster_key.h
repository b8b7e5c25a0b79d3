// The cluster key: its file, and the secrets made from it.
#pragma once

#include "common/buf.h"

enum {
    CLUSTER_KEY_MIN_BYTES = 16, // of a line in the file
    CLUSTER_KEYS_MAX = 2,
    CLUSTER_SECRET_BYTES = 32,
};

// One secret for each use, so that no use can weaken another.
struct cluster_key {
    uint8_t label[CLUSTER_SECRET_BYTES]; // public: tells the listener which key the dialler has
    uint8_t stream[CLUSTER_SECRET_BYTES];
    uint8_t datagram[CLUSTER_SECRET_BYTES];
};

// The first key sends, and any is accepted.
struct cluster_keys {
    unsigned count;
    struct cluster_key keys[CLUSTER_KEYS_MAX];
};

// One key a line. Blank lines, space around a key and a byte-order mark are ignored.
// On failure these append the cause, which never quotes a key, to `error`.
bool cluster_keys_parse(struct cluster_keys *keys, struct bytes text, struct buf *error);
bool cluster_keys_read(struct cluster_keys *keys, const char *path, struct buf *error);

// The key with that label, or NULL.
const struct cluster_key *cluster_keys_find(const struct cluster_keys *keys, struct bytes label);

// Makes a secret for `use` from another (HKDF with SHA-256). Fails only when memory has run out.
bool cluster_key_derive(struct bytes from, struct bytes use, uint8_t secret[CLUSTER_SECRET_BYTES]);
