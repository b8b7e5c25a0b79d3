// Transports for tests, with cluster keys that a test can change.
#pragma once

#include "server/net/peer/transport.h"

#define KEY_A "the first key, long enough\n"
#define KEY_B "the second key, long enough\n"

struct keyed {
    struct peer_transport *transport;
    int key_file; // in memory
};

// The node is named "n<id>" and bound to `host`. `keys` is its key file's text, or NULL for none.
struct keyed keyed_new(uint64_t id, const char *cluster, const char *host, const char *keys);
void keyed_reload(struct keyed *keyed, const char *keys);
void keyed_free(struct keyed *keyed);
