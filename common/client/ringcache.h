// libringcache: a client for a ringcache cluster. It learns the ring, sends each key straight to
// its owner, and moves on to another node when one dies or falls silent.
//
// One thread at a time may use a client, and clients share nothing. Calls block, for no longer than
// the timeout. The library keeps no pointer that it was given once a call returns. A pointer that
// it gives out belongs to the client, and lasts until the client's next request or its end.
//
// Later releases add functions, enum values, and fields at the end of struct ringcache_op. A
// program built against this header keeps working with them.
#ifndef RINGCACHE_H
#define RINGCACHE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RINGCACHE_API __attribute__((visibility("default")))

// The numbers are the protocol's. 0 to 15 are outcomes, and the rest are errors. After an error
// nothing was changed, except for RINGCACHE_OUTCOME_UNKNOWN.
enum ringcache_status {
    RINGCACHE_OK = 0,
    RINGCACHE_MISS = 1,     // no such key
    RINGCACHE_EXISTS = 2,   // RINGCACHE_IF_ABSENT failed
    RINGCACHE_CONFLICT = 3, // RINGCACHE_IF_VERSION failed

    RINGCACHE_BAD_REQUEST = 16,
    RINGCACHE_UNSUPPORTED = 17,
    RINGCACHE_TOO_LARGE = 18,
    RINGCACHE_NOT_A_NUMBER = 19,
    RINGCACHE_OVERFLOW = 20,
    RINGCACHE_AUTH_REQUIRED = 21,
    RINGCACHE_AUTH_FAILED = 22,
    RINGCACHE_WRONG_TYPE = 23,

    RINGCACHE_UNAVAILABLE = 48, // no node answered in time
    RINGCACHE_NO_QUORUM = 49,
    RINGCACHE_NO_MEMORY = 50,
    RINGCACHE_REFUSED = 51,

    // The write was sent and not answered. It may have been applied, or be applied later, or never.
    // The library does not send it again.
    RINGCACHE_OUTCOME_UNKNOWN = 64,
};

#define RINGCACHE_IS_ERROR(status) ((status) >= RINGCACHE_BAD_REQUEST)

// A short phrase, which lasts for ever.
RINGCACHE_API const char *ringcache_status_text(enum ringcache_status status);

// The library's release, as "MAJOR.MINOR.PATCH".
RINGCACHE_API const char *ringcache_version(void);

// ---- Clients

struct ringcache;

// `servers` is any of the cluster's nodes, as "host:port,[::1]:port,host"; the default port is
// 7400. The first request connects. Returns NULL when memory has run out.
RINGCACHE_API struct ringcache *ringcache_new(const char *servers);

// Accepts NULL.
RINGCACHE_API void ringcache_free(struct ringcache *client);

// The cause of the first error in the last call, for people; "" if there was none.
RINGCACHE_API const char *ringcache_error(const struct ringcache *client);

enum ringcache_option {
    // Numbers.
    RINGCACHE_TIMEOUT_MS = 1,         // for a whole call; 6000
    RINGCACHE_CONNECT_TIMEOUT_MS = 2, // for a node to greet a new connection; 1000
    RINGCACHE_DATABASE = 3,           // 0 to 15; 0
    RINGCACHE_SINGLE_NODE = 4,        // 1 ignores the ring, and talks only to `servers`; 0
    RINGCACHE_TLS = 5,                // 1 turns TLS on, as does setting any of its text options; 0

    // Text. NULL restores the default.
    RINGCACHE_PASSWORD = 64,
    RINGCACHE_TLS_CA_FILE = 65,   // PEM; by default the system's authorities
    RINGCACHE_TLS_CERT_FILE = 66, // the client's own certificate chain
    RINGCACHE_TLS_KEY_FILE = 67,  // its key; by default in the certificate's file
    // The name that every node's certificate must have. By default it is a host in `servers`, or
    // the node's own address.
    RINGCACHE_TLS_SERVER_NAME = 68,
};

// Options may change between requests. A new password or TLS option closes the connections.
RINGCACHE_API enum ringcache_status
ringcache_set_number(struct ringcache *client, enum ringcache_option option, uint64_t value);
RINGCACHE_API enum ringcache_status
ringcache_set_text(struct ringcache *client, enum ringcache_option option, const char *value);

// ---- One key at a time. Keys and values are any bytes, and a `ttl_ms` of 0 never expires.

// A NUL follows the value, which *value_size does not count. `value_size` may be NULL.
RINGCACHE_API enum ringcache_status ringcache_get(struct ringcache *client, const void *key,
                                                  size_t key_size, const char **value,
                                                  size_t *value_size);
RINGCACHE_API enum ringcache_status ringcache_set(struct ringcache *client, const void *key,
                                                  size_t key_size, const void *value,
                                                  size_t value_size, uint64_t ttl_ms);
RINGCACHE_API enum ringcache_status ringcache_delete(struct ringcache *client, const void *key,
                                                     size_t key_size);
RINGCACHE_API enum ringcache_status ringcache_touch(struct ringcache *client, const void *key,
                                                    size_t key_size, uint64_t ttl_ms);
// An absent key counts as 0. `sum` may be NULL.
RINGCACHE_API enum ringcache_status ringcache_increment(struct ringcache *client, const void *key,
                                                        size_t key_size, int64_t delta,
                                                        int64_t *sum);

// ---- Pipelines, many keys, flags and conditions

enum ringcache_kind {
    RINGCACHE_GET = 1,
    RINGCACHE_SET = 2,
    RINGCACHE_DELETE = 3,
    RINGCACHE_TOUCH = 4,
    RINGCACHE_INCREMENT = 5,
};

enum ringcache_condition {
    RINGCACHE_ALWAYS = 0,
    RINGCACHE_IF_ABSENT = 1,
    RINGCACHE_IF_PRESENT = 2,
    RINGCACHE_IF_VERSION = 3, // compare and swap
};

// Start from all zeros, and fill in what the kind needs.
struct ringcache_op {
    enum ringcache_kind kind;
    enum ringcache_condition condition; // set; a delete takes RINGCACHE_IF_VERSION
    const void *key;
    size_t key_size;
    const void *value; // set
    size_t value_size;
    uint64_t ttl_ms;  // set, touch, and an increment that creates its key
    uint64_t version; // for RINGCACHE_IF_VERSION
    int64_t delta;    // increment
    uint32_t flags;   // set

    // Written by ringcache_run.
    enum ringcache_status status;
    struct {
        const char *value; // get; a NUL follows it
        size_t value_size;
        uint64_t version; // get, set
        uint64_t ttl_ms;  // get: the time left
        int64_t number;   // increment
        uint64_t flags;   // get
    } result;
};

// Use ringcache_run, which passes the size of the struct that the program was built with.
RINGCACHE_API enum ringcache_status ringcache_run_sized(struct ringcache *client,
                                                        struct ringcache_op *ops, size_t count,
                                                        size_t op_size);

// Pipelines `ops` to their owners, all at once, and gives each its status. Those on one key run in
// order. Returns the first error among them, or RINGCACHE_OK.
static inline enum ringcache_status ringcache_run(struct ringcache *client,
                                                  struct ringcache_op *ops, size_t count) {
    return ringcache_run_sized(client, ops, count, sizeof(*ops));
}

// ---- The cluster. These go to the first node that answers, in the order of `servers`.

RINGCACHE_API enum ringcache_status ringcache_ping(struct ringcache *client);

// Empties the client's database on every node, or all databases if `all_databases` is not 0.
RINGCACHE_API enum ringcache_status ringcache_flush(struct ringcache *client, int all_databases);

// Gets one figure: `text` is NULL for a number. It must not use the client.
typedef void ringcache_stat_visitor(void *context, const char *name, uint64_t number,
                                    const char *text);

// Visits the figures of one node, such as ring_members and ring_settled.
RINGCACHE_API enum ringcache_status ringcache_stats(struct ringcache *client,
                                                    ringcache_stat_visitor *visit, void *context);

// Sends any serialized Request of client.proto, without its id, and gives the serialized Response.
// Returns its status. Once sent, the request is not sent again unless `repeatable` is not 0.
RINGCACHE_API enum ringcache_status ringcache_call(struct ringcache *client, const void *request,
                                                   size_t request_size, int repeatable,
                                                   const void **response, size_t *response_size);

// The same, to one member and no other: `host` and `port` are as the ring gives them.
RINGCACHE_API enum ringcache_status ringcache_call_at(struct ringcache *client, const char *host,
                                                      uint16_t port, const void *request,
                                                      size_t request_size, int repeatable,
                                                      const void **response, size_t *response_size);

#ifdef __cplusplus
}
#endif

#endif
