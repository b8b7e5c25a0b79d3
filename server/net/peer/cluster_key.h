// The secrets that are made from the cluster key.
#pragma once

#include "server/config/options.h"

enum {
    CLUSTER_SECRET_BYTES = 32,
};

// One secret for each use, so that no use can weaken another.
struct cluster_key {
    uint8_t label[CLUSTER_SECRET_BYTES]; // public: tells the listener which key the dialler has
    uint8_t tls[CLUSTER_SECRET_BYTES];
    uint8_t datagram[CLUSTER_SECRET_BYTES];
};

// The first key sends, and any is accepted.
struct cluster_keys {
    unsigned count;
    struct cluster_key keys[OPTIONS_MAX_CLUSTER_KEYS];
};

// Fails only when memory has run out.
bool cluster_keys_derive(struct cluster_keys *keys, const struct secrets *secrets);

// The key with that label, or NULL.
const struct cluster_key *cluster_keys_find(const struct cluster_keys *keys, struct bytes label);

// Makes a secret for `use` from another (HKDF with SHA-256). Fails only when memory has run out.
bool cluster_key_derive(struct bytes from, struct bytes use, uint8_t secret[CLUSTER_SECRET_BYTES]);
