// Every option, declared once, and the search for one by its name.
#include "server/config/table.h"

#include "common/text.h"
#include "common/util.h"
#include "server/cluster/base/view.h"

#include <ctype.h>
#include <limits.h>
#include <strings.h>

#define FIELD(type, field) OPTION_##type, offsetof(struct options, field)
#define MIB (1ULL << 20)
#define TIB (1ULL << 40)
#define DAY_MS (24ULL * 3600 * 1000)

// clang-format off
const struct option_row option_rows[] = {
    {"config", "FILE", FIELD(TEXT, config), 1, PATH_MAX, NULL,
     "A file of options, one `name = value` a line.", "General"},
    {"log-level", "LEVEL", FIELD(LOG_LEVEL, log_level), 0, 0, "info",
     "The least that is logged: debug, info, warn, error or off.", NULL},
    {"log-format", "FORMAT", FIELD(LOG_FORMAT, log_json), 0, 0, "text",
     "text or json. Either way, one line an event on standard error.", NULL},

    {"bind", "ADDRESS", FIELD(WORD, bind), 1, 255, "127.0.0.1",
     "The IPv4 or IPv6 address to listen on. Traffic to peers leaves from it.", "Addresses"},
    {"advertise", "ADDRESS", FIELD(WORD, advertise), 1, 255, "(the bound address)",
     "The address that peers and cluster-aware clients are given. When bound to 0.0.0.0 or ::, "
     "the default is the address of the interface with the default route. The map on "
     "--redis-cluster-port keeps a host name as it is given.", NULL},
    {"port", "PORT", FIELD(PORT, port), 1, 65535, "7400",
     "For Redis clients and the native protocol.", NULL},
    {"peer-port", "PORT", FIELD(PORT, peer_port), 1, 65535, "(port + 100)",
     "For other nodes, over both UDP and TCP.", NULL},
    {"memcached-port", "PORT", FIELD(PORT, memcached_port), 0, 65535, "(port + 200)",
     "For memcached clients. 0 turns it off.", NULL},
    {"http-port", "PORT", FIELD(PORT, http_port), 0, 65535, "(port + 300)",
     "For the dashboard, metrics and health checks. 0 turns it off.", NULL},
    {"redis-cluster-port", "PORT", FIELD(PORT, redis_cluster_port), 0, 65535, "0",
     "For cluster-aware Redis clients, which it redirects as a node of Redis Cluster does. 0 is "
     "off.", NULL},

    {"join", "ADDRESSES", FIELD(LIST, join), 0, 65535, NULL,
     "Peer addresses or DNS names, comma-separated, as HOST or HOST:PEER-PORT. They may include "
     "this node, and nodes that are not up yet. The node serves nothing until one of them has "
     "resolved.", "Cluster"},
    {"name", "NAME", FIELD(WORD, name), 1, MEMBER_NAME_BYTES - 1, "(host name and port)",
     "The node's identity, and so its place on the ring.", NULL},
    {"cluster", "NAME", FIELD(WORD, cluster), 1, 63, "default",
     "Nodes with another cluster name are refused.", NULL},
    {"weight", "N", FIELD(NUMBER, weight), 1, RING_MAX_WEIGHT, "1",
     "The node's share of the ring, relative to the others'.", NULL},
    {"zone", "NAME", FIELD(WORD, zone), 0, MEMBER_ZONE_BYTES - 1, NULL,
     "The node's failure domain. Copies go to other zones first.", NULL},
    {"copies", "N", FIELD(NUMBER, copies), 1, RING_MAX_COPIES, "2",
     "Copies of each key, the owner's included. While nodes differ, the highest counts.", NULL},
    {"quorum", "N", FIELD(NUMBER, quorum), 0, VIEW_MAX_MEMBERS, "0",
     "Refuse requests while fewer members than this are in reach. Give more than half the nodes, "
     "or 0 to let each side of a partition serve. It can change by a rolling restart.", NULL},
    {"request-timeout", "TIME", FIELD(DURATION, request_timeout_ms), 1, DAY_MS, "5s",
     "How long a request waits for an owner.", NULL},
    {"drain-timeout", "TIME", FIELD(DURATION, drain_timeout_ms), 0, DAY_MS, "60s",
     "How long the node may take to hand its keys over after SIGTERM.", NULL},
    {"redis-cluster-api", NULL, FIELD(SWITCH, redis_cluster_api), 0, 0, "off",
     "Answer CLUSTER SLOTS, SHARDS and NODES on --port, which never redirects a client.", NULL},
    {"redis-cluster-linger", "TIME", FIELD(DURATION, redis_cluster_linger_ms), 0, DAY_MS, "10s",
     "How long after SIGTERM the node waits for the clients of --redis-cluster-port to move to "
     "other nodes. It counts towards --drain-timeout.", NULL},

    {"memory", "SIZE", FIELD(SIZE, memory_bytes), MIB, 16 * TIB, "256mb",
     "The limit on items plus index, copies included.", "Resources"},
    {"eviction", "all|expiring|none", FIELD(CHOICE, eviction), 0, 0, "all",
     "Which keys may be evicted: any, those with an expiry, or none. The others keep all their "
     "copies, and once they fill the memory, writes that add to them are refused.", NULL},
    {"state-dir", "DIR", FIELD(TEXT, state_dir), 1, PATH_MAX - 64, NULL,
     "Where the node saves its keys when the whole cluster shuts down cleanly. Give each node its own.",
     NULL},
    {"state-wait", "TIME", FIELD(DURATION, state_wait_ms), 0, DAY_MS, "60s",
     "How long a node that has loaded its save waits for the others, before it starts cold.", NULL},
    {"threads", "N", FIELD(NUMBER, threads), 1, OPTIONS_MAX_THREADS, "(usable cores)",
     "Worker threads. The default respects CPU affinity and a container's CPU limit.", NULL},
    {"io-uring", NULL, FIELD(SWITCH, io_uring), 0, 0, "on",
     "Read and write many clients in one system call, where the system permits it.", NULL},
    {"max-value", "SIZE", FIELD(SIZE, max_value_bytes), 1, 512 * MIB,
     "(32mb, and 1mb for memcached)",
     "The largest value in every protocol, up to 512mb. The default is at most --memory, half of "
     "--client-buffer and a quarter of --total-buffer, but at least 1mb.", NULL},
    {"max-connections", "N", FIELD(NUMBER, max_connections), 1, 10000000, "20000",
     "Client connections beyond this are refused.", NULL},
    {"client-buffer", "SIZE", FIELD(SIZE, client_buffer_bytes), 65536, TIB, "128mb",
     "The memory for one client's requests and replies.", NULL},
    {"total-buffer", "SIZE", FIELD(SIZE, total_buffer_bytes), MIB, TIB, "256mb",
     "The memory for all clients' requests and replies.", NULL},
    {"idle-timeout", "TIME", FIELD(DURATION, idle_timeout_ms), 0, 365 * DAY_MS, "0",
     "Close a client connection that has been idle for this long. 0 is never.", NULL},
    {"slow-client-timeout", "TIME", FIELD(DURATION, slow_client_timeout_ms), 1, DAY_MS, "30s",
     "Drop a client that has read none of its piled-up replies for this long.", NULL},

    {"password-file", "FILE", FIELD(TEXT, password_file), 1, PATH_MAX, NULL,
     "Holds the clients' password. RINGCACHE_PASSWORD may hold it instead.", "Security"},
    {"cluster-key-file", "FILE", FIELD(TEXT, cluster_key_file), 1, PATH_MAX, NULL,
     "Holds the peers' secret, and during a rotation a second one on the next line. "
     "RINGCACHE_CLUSTER_KEY may hold them instead.", NULL},
    {"tls-cert", "FILE", FIELD(TEXT, tls_cert), 1, PATH_MAX, NULL,
     "A PEM certificate chain. Clients must then use TLS.", NULL},
    {"tls-key", "FILE", FIELD(TEXT, tls_key), 1, PATH_MAX, NULL,
     "The certificate's private key.", NULL},
    {"tls-ca", "FILE", FIELD(TEXT, tls_ca), 1, PATH_MAX, NULL,
     "Clients must show a certificate signed by this authority, a root or an intermediate one.", NULL},
    {"http-tls", NULL, FIELD(SWITCH, http_tls), 0, 0, "off",
     "Require TLS on --http-port too, with the certificate of --tls-cert.", NULL},
    {"memcached-trust", "NETWORKS", FIELD(LIST, memcached_trust), 0, 65535, NULL,
     "Addresses or networks, comma-separated, such as 10.1.0.0/16. Their clients need no password "
     "on --memcached-port.", NULL},
    {"insecure", NULL, FIELD(SWITCH, insecure), 0, 0, "off",
     "Listen beyond loopback even without a password and a cluster key.", NULL},
};
// clang-format on

_Static_assert(COUNT_OF(option_rows) <= OPTION_MAX_ROWS, "raise OPTION_MAX_ROWS");

size_t options_count(void) {
    return COUNT_OF(option_rows);
}

const char *options_name(size_t index) {
    return option_rows[index].name;
}

void option_normalize(char out[OPTION_NAME_BYTES], struct bytes name) {
    static const char prefix[] = "RINGCACHE_";
    size_t skip = sizeof prefix - 1;
    if (name.size > skip && strncasecmp((const char *)name.data, prefix, skip) == 0) {
        name = bytes_after(name, skip);
    }
    while (name.size && name.data[0] == '-') {
        name = bytes_after(name, 1);
    }
    size_t size = MIN_OF(name.size, OPTION_NAME_BYTES - 1);
    for (size_t i = 0; i < size; i++) {
        out[i] = (char)(name.data[i] == '_' ? '-' : tolower(name.data[i]));
    }
    out[size] = '\0';
}

const struct option_row *option_find(const char *name) {
    for (size_t i = 0; i < COUNT_OF(option_rows); i++) {
        if (strcmp(option_rows[i].name, name) == 0) {
            return &option_rows[i];
        }
    }
    return NULL;
}

const struct option_row *option_nearest(const char *name, unsigned *edits) {
    const struct option_row *nearest = NULL;
    unsigned best = UINT_MAX;
    for (size_t i = 0; i < COUNT_OF(option_rows); i++) {
        const char *known = option_rows[i].name;
        unsigned distance = text_distance(name, known);
        // "maxmemory" and "timeout" are many edits from what they mean, but share a whole word.
        // Such a name ranks after those within two edits, and before the rest.
        bool overlaps = strlen(name) > 2 && (strstr(known, name) || strstr(name, known));
        unsigned score = overlaps && distance > 2 ? 200 + distance : 100 * distance;
        if (score < best) {
            best = score;
            nearest = &option_rows[i];
            *edits = distance;
        }
    }
    return nearest;
}
