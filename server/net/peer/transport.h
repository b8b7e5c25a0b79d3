// What all of a node's peer connections share: who the node is, and the cluster key.
// It is made before the threads start and freed after they end. Any thread may use it in between.
#pragma once

#include "common/buf.h"

struct peer_transport;

struct peer_transport_config {
    uint64_t id;           // this node's member id
    const char *name;      // this node's name
    const char *cluster;   // --cluster
    const char *bind_host; // numeric; traffic to peers leaves from it
    const char *key_file;  // --cluster-key-file, or NULL
    const char *key_text;  // the keys to start with, one a line; NULL to read them from the file
};

// Copies the strings. On failure returns NULL, and appends the cause to `error`.
struct peer_transport *peer_transport_new(const struct peer_transport_config *config,
                                          struct buf *error);
void peer_transport_free(struct peer_transport *transport); // accepts NULL

// Reads the key file again, for SIGHUP, and logs the outcome. If the file is bad, the keys stay as
// they were. Does nothing without a key file.
void peer_transport_reload(struct peer_transport *transport);
