// The inside of struct peer_transport, for this folder only.
#pragma once

#include "common/address.h"
#include "server/net/peer/cluster_key.h"
#include "server/net/peer/transport.h"

#include <openssl/types.h>
#include <pthread.h>
#include <stdatomic.h>

// Each kind has its own share of the log, so that a flood of one cannot hide another.
enum complaint {
    COMPLAINT_WRONG_PROTOCOL,
    COMPLAINT_MALFORMED,
    COMPLAINT_KEY,
    COMPLAINT_CLUSTER,
    COMPLAINT_RECIPIENT,
    COMPLAINT_LIMIT,
    COMPLAINT_DIAL,
    COMPLAINT_TUNNEL,
    COMPLAINT_DATAGRAM,
    COMPLAINT_REPLAY,
    COMPLAINT_KINDS,
};

enum {
    COMPLAINT_SUBJECTS = 4 // subjects are hashed to this many, which bounds the rate of the log
};

struct complaint_record {
    int64_t quiet_until_s;
    unsigned withheld;
};

struct peer_transport {
    uint64_t id;
    char *name, *cluster;
    char *key_file; // or NULL
    struct address source;
    SSL_CTX *tls;               // NULL when the cluster has no key
    atomic_uint key_generation; // starts at 1, and rises at each reload

    pthread_mutex_t lock; // guards the rest
    struct cluster_keys keys;
    struct complaint_record complaints[COMPLAINT_KINDS][COMPLAINT_SUBJECTS];
};

// A copy of the keys that are valid now.
struct cluster_keys peer_transport_keys(struct peer_transport *transport);

// Logs a warning, unless one of this kind about `subject`, such as a host, was logged lately.
void peer_complain(struct peer_transport *transport, enum complaint kind, const char *subject,
                   const char *format, ...) __attribute__((format(printf, 4, 5)));
