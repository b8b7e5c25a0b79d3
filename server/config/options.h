// The server's options: flags, then the environment, then the --config file, then defaults.
// Immutable once loaded, so any thread may read them. The struct owns its strings.
#pragma once

#include "common/buf.h"
#include "common/log.h"

enum {
    OPTIONS_MAX_CLUSTER_KEYS = 2,
    OPTIONS_MAX_THREADS = 64,
    // How many of the largest values each limit on buffers holds, at least.
    OPTIONS_CLIENT_BUFFER_VALUES = 2,
    OPTIONS_TOTAL_BUFFER_VALUES = 4,
};

struct secrets {
    char *password; // NULL for none; never empty
    // The first seals what this node sends, and all are accepted. Text, of at least 16 bytes.
    char *cluster_keys[OPTIONS_MAX_CLUSTER_KEYS];
    unsigned cluster_key_count;
};

// A string is NULL when it was not given, unless a comment says otherwise.
struct options {
    char *config;

    char *name;            // never NULL; fits struct member
    char *bind;            // never NULL; numeric, with no brackets; may be 0.0.0.0 or ::
    char *advertise;       // never NULL; numeric, with no brackets; never a wildcard
    char *advertised_name; // with --redis-cluster-port, the host name that `advertise` came from
    uint16_t port, peer_port;
    uint16_t memcached_port, http_port, redis_cluster_port; // 0 is off

    char *join;   // as given: HOST, HOST:PORT or [IPv6]:PORT, comma-separated
    char **seeds; // `join`, split and trimmed; a seed with no port means this node's peer port
    size_t seed_count;
    char *cluster; // never NULL; at most 63 bytes
    char *zone;    // never NULL; "" for none
    unsigned weight, copies, quorum;

    size_t memory_bytes;
    unsigned eviction; // enum store_eviction
    char *state_dir;
    int64_t state_wait_ms;
    unsigned threads; // at least 1
    bool io_uring;
    size_t max_value_bytes;
    // --max-value if it was given, and otherwise 1 MiB. It is the limit of memcached's values and
    // of messages, and what the node allows for even when it has no large value.
    size_t usual_value_bytes;
    unsigned max_connections;
    size_t client_buffer_bytes; // for one client's requests and replies
    size_t total_buffer_bytes;  // for all clients'
    int64_t request_timeout_ms;
    int64_t idle_timeout_ms; // 0 for never
    int64_t slow_client_timeout_ms;
    int64_t drain_timeout_ms; // how long SIGTERM may take
    bool redis_cluster_api;
    int64_t redis_cluster_linger_ms;

    char *password_file, *cluster_key_file;
    struct secrets secrets; // from those files, or RINGCACHE_PASSWORD and RINGCACHE_CLUSTER_KEY
    char *tls_cert, *tls_key, *tls_ca; // the first two come together; the third needs them
    bool http_tls;                     // needs the first two
    char *memcached_trust;
    struct network *trusted_networks; // from that: see networks.h
    size_t trusted_count;
    bool insecure;

    enum log_level log_level;
    bool log_json;

    struct buf warnings; // whole lines, about options that are valid and yet look mistaken
};

enum options_status {
    OPTIONS_RUN,
    OPTIONS_DONE,        // --help, --version or --check-config: print `message` and exit 0
    OPTIONS_WRONG,       // print `message` to standard error and exit 2
    OPTIONS_UNAVAILABLE, // DNS or the network is not there yet: the same, but exit 1
};

// Reads and checks everything, the secrets and the safe defaults too. `environment` ends with NULL,
// and may be NULL. `message` gets whole lines. Call options_free whatever the result.
enum options_status options_load(struct options *options, int argc, char *const *argv,
                                 char *const *environment, struct buf *message);
void options_free(struct options *options);

// For CONFIG GET and the like. No option's value is a secret.
size_t options_count(void);
const char *options_name(size_t index); // as the flag, without its dashes
// Appends the value as a user could give it, but sizes in plain bytes; nothing if it is not set.
void options_format(const struct options *options, size_t index, struct buf *out);

// Reads the secrets' files again, for a reload, and copies those that came from the environment.
// On failure it appends the cause to `error`, and leaves `secrets` empty.
bool secrets_reload(const struct options *options, struct secrets *secrets, struct buf *error);
void secrets_free(struct secrets *secrets); // wipes them first
