// Reads a client's list of seeds, and lays each ring that arrives out over its nodes.
#include "common/client/cluster_map.h"

#include "common/ring.h"
#include "common/text.h"

#include <stdlib.h>

enum {
    DEFAULT_PORT = 7400
};

static struct remote *add_remote(struct cluster_map *map, const struct endpoint *endpoint) {
    struct remote **grown = realloc(map->remotes, (map->count + 1) * sizeof(void *));
    if (!grown) {
        return NULL;
    }
    map->remotes = grown;
    struct remote *remote = calloc(1, sizeof(*remote));
    if (remote) {
        remote->endpoint = *endpoint;
        remote->connection.settings = remote->probe.settings = &map->settings;
        remote->connection.endpoint = remote->probe.endpoint = &remote->endpoint;
        grown[map->count++] = remote;
    }
    return remote;
}

static void free_remote(struct remote *remote) {
    node_connection_close(&remote->connection);
    node_connection_close(&remote->probe);
    free(remote);
}

static bool set_host(struct endpoint *endpoint, struct bytes host) {
    if (!host.size || host.size >= sizeof(endpoint->host) || !text_is_plain(host)) {
        return false;
    }
    memcpy(endpoint->host, host.data, host.size);
    endpoint->host[host.size] = '\0';
    return true;
}

// Takes host, host:port, [host], [host]:port, or an IPv6 address alone. It writes into `text`.
static bool parse_endpoint(char *text, struct endpoint *endpoint) {
    *endpoint = (struct endpoint){.port = DEFAULT_PORT, .seed = true};
    char *host = text;
    char *port = strchr(text, ':') == strrchr(text, ':') ? strchr(text, ':') : NULL;
    if (text[0] == '[') {
        char *bracket = strchr(text, ']');
        if (!bracket || (bracket[1] && bracket[1] != ':')) {
            return false;
        }
        host++;
        *bracket = '\0';
        port = bracket[1] ? bracket + 1 : NULL;
    }
    if (port) {
        *port++ = '\0';
        unsigned long number = strtoul(port, NULL, 10);
        if (port[strspn(port, "0123456789")] || number == 0 || number > UINT16_MAX) {
            return false;
        }
        endpoint->port = (uint16_t)number;
    }
    return !strchr(host, '/') && set_host(endpoint, bytes_of_text(host));
}

static enum ringcache_status add_seeds(struct cluster_map *map, char *list) {
    struct dial_settings *settings = &map->settings;
    char *rest = NULL;
    for (char *item = strtok_r(list, ", ", &rest); item; item = strtok_r(NULL, ", ", &rest)) {
        struct endpoint *seeds = realloc(settings->seeds, (map->count + 1) * sizeof(*seeds));
        if (!seeds) {
            return RINGCACHE_NO_MEMORY;
        }
        settings->seeds = seeds;
        if (!parse_endpoint(item, &seeds[map->count])) {
            return RINGCACHE_BAD_REQUEST;
        }
        if (!add_remote(map, &seeds[map->count])) {
            return RINGCACHE_NO_MEMORY;
        }
        settings->seed_count++;
    }
    return map->count ? RINGCACHE_OK : RINGCACHE_BAD_REQUEST;
}

enum ringcache_status cluster_map_init(struct cluster_map *map, const char *servers,
                                       struct buf *error) {
    char *list = strdup(servers);
    enum ringcache_status status = list ? add_seeds(map, list) : RINGCACHE_NO_MEMORY;
    if (status == RINGCACHE_BAD_REQUEST) {
        buf_printf(error, "'%s' is not a list of servers such as host:7400,[::1]:7401",
                   TEXT_SHOWN(bytes_of_text(servers)));
    }
    free(list);
    return status;
}

static void drop_next_ring(struct cluster_map *map) {
    if (map->next_ring) {
        ringcache__client__response__free_unpacked(map->next_ring, NULL);
        map->next_ring = NULL;
    }
}

// Frees the remotes that are neither seeds nor listed.
static void drop_unlisted(struct cluster_map *map) {
    size_t kept = 0;
    for (size_t i = 0; i < map->count; i++) {
        struct remote *remote = map->remotes[i];
        if (remote->listed || remote->endpoint.seed) {
            remote->listed = false;
            map->remotes[kept++] = remote;
        } else {
            free_remote(remote);
        }
    }
    map->count = kept;
}

void cluster_map_reset(struct cluster_map *map) {
    drop_next_ring(map);
    drop_unlisted(map);
    for (size_t i = 0; i < map->count; i++) {
        struct remote *seed = map->remotes[i];
        node_connection_close(&seed->connection);
        node_connection_close(&seed->probe);
        seed->member_id = 0;
        seed->down = false;
    }
    free(map->owners);
    map->owners = NULL;
    map->tag = 0;
    map->refresh_ms = 0;
}

void cluster_map_free(struct cluster_map *map) {
    cluster_map_reset(map);
    for (size_t i = 0; i < map->count; i++) {
        free_remote(map->remotes[i]);
    }
    free(map->remotes);
    free(map->settings.seeds);
}

static bool is_whole(const Ringcache__Client__Ring *ring) {
    if (!ring || !ring->holders_per_slot || ring->self >= ring->n_members ||
        ring->n_holders != (uint64_t)ring->holders_per_slot * RING_SLOTS) {
        return false;
    }
    for (size_t i = 0; i < ring->n_holders; i++) {
        if (ring->holders[i] >= ring->n_members) {
            return false;
        }
    }
    return true;
}

void cluster_map_take_ring(struct cluster_map *map, struct remote *from, struct bytes response) {
    Ringcache__Client__Response *next_ring =
        ringcache__client__response__unpack(NULL, response.size, response.data);
    if (next_ring && is_whole(next_ring->ring)) {
        drop_next_ring(map);
        map->next_ring = next_ring;
        from->member_id = next_ring->ring->members[next_ring->ring->self]->id;
    } else if (next_ring) {
        ringcache__client__response__free_unpacked(next_ring, NULL);
    }
}

struct remote *cluster_map_at(struct cluster_map *map, const char *host, uint16_t port) {
    struct endpoint endpoint = {.port = port};
    if (!set_host(&endpoint, bytes_of_text(host))) {
        return NULL;
    }
    for (size_t i = 0; i < map->count; i++) {
        const struct endpoint *known = &map->remotes[i]->endpoint;
        if (known->port == port && strcmp(known->host, host) == 0) {
            return map->remotes[i];
        }
    }
    return add_remote(map, &endpoint);
}

static struct remote *remote_for(struct cluster_map *map, const Ringcache__Client__Member *member) {
    // A seed's own address may be the only one that reaches it, through a tunnel or NAT.
    for (size_t i = 0; i < map->settings.seed_count; i++) {
        struct remote *seed = map->remotes[i];
        if (seed->member_id == member->id && seed->connection.state == CONNECTION_READY) {
            return seed;
        }
    }
    struct remote *remote = cluster_map_at(map, member->host, (uint16_t)member->port);
    if (remote && !remote->endpoint.seed && remote->endpoint.member_id != member->id) {
        remote->endpoint.member_id = member->id;
        node_connection_close(&remote->connection);
    }
    return remote;
}

void cluster_map_apply_ring(struct cluster_map *map) {
    if (!map->next_ring) {
        return;
    }
    const Ringcache__Client__Ring *ring = map->next_ring->ring;
    struct remote **by_member = calloc(ring->n_members, sizeof(void *));
    if (!map->owners) {
        map->owners = calloc(RING_SLOTS, sizeof(void *));
    }
    if (by_member && map->owners) {
        for (size_t slot = 0; slot < RING_SLOTS; slot++) {
            uint32_t owner = ring->holders[slot * ring->holders_per_slot];
            if (!by_member[owner]) {
                by_member[owner] = remote_for(map, ring->members[owner]);
            }
            map->owners[slot] = by_member[owner];
            if (by_member[owner]) {
                by_member[owner]->listed = true;
            }
        }
        drop_unlisted(map);
        map->tag = ring->tag;
    }
    free(by_member);
    drop_next_ring(map);
}

// A node that is up beats one that is down, and an open connection saves a dial. The earliest wins
// a tie, so the seeds come first.
struct remote *cluster_map_fallback(const struct cluster_map *map, bool in_order) {
    enum {
        NONE,
        DOWN,
        UP,
        CONNECTED
    };
    struct remote *best = NULL;
    int best_rank = NONE;
    for (size_t i = 0; i < cluster_map_usable(map); i++) {
        struct remote *remote = map->remotes[i];
        int rank = DOWN;
        if (!remote->down) {
            rank = !in_order && remote->connection.state == CONNECTION_READY ? CONNECTED : UP;
        }
        if (remote->strikes < REMOTE_MAX_STRIKES && rank > best_rank) {
            best = remote;
            best_rank = rank;
        }
    }
    return best;
}
