// The nodes that a client knows.
#include "common/client/roster.h"

#include "common/ring.h"
#include "common/text.h"

#include <stdlib.h>

enum {
    DEFAULT_PORT = 7400
};

static struct remote *add_remote(struct roster *roster, const struct endpoint *endpoint) {
    struct remote **grown = realloc(roster->remotes, (roster->count + 1) * sizeof(void *));
    if (!grown) {
        return NULL;
    }
    roster->remotes = grown;
    struct remote *remote = calloc(1, sizeof(*remote));
    if (remote) {
        remote->endpoint = *endpoint;
        remote->channel.settings = remote->probe.settings = &roster->settings;
        remote->channel.endpoint = remote->probe.endpoint = &remote->endpoint;
        grown[roster->count++] = remote;
    }
    return remote;
}

static void free_remote(struct remote *remote) {
    channel_close(&remote->channel);
    channel_close(&remote->probe);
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

static enum ringcache_status add_seeds(struct roster *roster, char *list) {
    struct dial_settings *settings = &roster->settings;
    char *rest = NULL;
    for (char *item = strtok_r(list, ", ", &rest); item; item = strtok_r(NULL, ", ", &rest)) {
        struct endpoint *seeds = realloc(settings->seeds, (roster->count + 1) * sizeof(*seeds));
        if (!seeds) {
            return RINGCACHE_NO_MEMORY;
        }
        settings->seeds = seeds;
        if (!parse_endpoint(item, &seeds[roster->count])) {
            return RINGCACHE_BAD_REQUEST;
        }
        if (!add_remote(roster, &seeds[roster->count])) {
            return RINGCACHE_NO_MEMORY;
        }
        settings->seed_count++;
    }
    return roster->count ? RINGCACHE_OK : RINGCACHE_BAD_REQUEST;
}

enum ringcache_status roster_init(struct roster *roster, const char *servers, struct buf *error) {
    char *list = strdup(servers);
    enum ringcache_status status = list ? add_seeds(roster, list) : RINGCACHE_NO_MEMORY;
    if (status == RINGCACHE_BAD_REQUEST) {
        buf_printf(error, "'%s' is not a list of servers such as host:7400,[::1]:7401",
                   TEXT_SHOWN(bytes_of_text(servers)));
    }
    free(list);
    return status;
}

static void drop_news(struct roster *roster) {
    if (roster->news) {
        ringcache__client__response__free_unpacked(roster->news, NULL);
        roster->news = NULL;
    }
}

// Frees the remotes that are neither seeds nor listed.
static void drop_unlisted(struct roster *roster) {
    size_t kept = 0;
    for (size_t i = 0; i < roster->count; i++) {
        struct remote *remote = roster->remotes[i];
        if (remote->listed || remote->endpoint.seed) {
            remote->listed = false;
            roster->remotes[kept++] = remote;
        } else {
            free_remote(remote);
        }
    }
    roster->count = kept;
}

void roster_reset(struct roster *roster) {
    drop_news(roster);
    drop_unlisted(roster);
    for (size_t i = 0; i < roster->count; i++) {
        struct remote *seed = roster->remotes[i];
        channel_close(&seed->channel);
        channel_close(&seed->probe);
        seed->member_id = 0;
        seed->down = false;
    }
    free(roster->owners);
    roster->owners = NULL;
    roster->tag = 0;
    roster->refresh_ms = 0;
}

void roster_free(struct roster *roster) {
    roster_reset(roster);
    for (size_t i = 0; i < roster->count; i++) {
        free_remote(roster->remotes[i]);
    }
    free(roster->remotes);
    free(roster->settings.seeds);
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

void roster_take_news(struct roster *roster, struct remote *from, struct bytes response) {
    Ringcache__Client__Response *news =
        ringcache__client__response__unpack(NULL, response.size, response.data);
    if (news && is_whole(news->ring)) {
        drop_news(roster);
        roster->news = news;
        from->member_id = news->ring->members[news->ring->self]->id;
    } else if (news) {
        ringcache__client__response__free_unpacked(news, NULL);
    }
}

struct remote *roster_at(struct roster *roster, const char *host, uint16_t port) {
    struct endpoint endpoint = {.port = port};
    if (!set_host(&endpoint, bytes_of_text(host))) {
        return NULL;
    }
    for (size_t i = 0; i < roster->count; i++) {
        const struct endpoint *known = &roster->remotes[i]->endpoint;
        if (known->port == port && strcmp(known->host, host) == 0) {
            return roster->remotes[i];
        }
    }
    return add_remote(roster, &endpoint);
}

static struct remote *remote_for(struct roster *roster, const Ringcache__Client__Member *member) {
    // A seed's own address may be the only one that reaches it, through a tunnel or NAT.
    for (size_t i = 0; i < roster->settings.seed_count; i++) {
        struct remote *seed = roster->remotes[i];
        if (seed->member_id == member->id && seed->channel.state == CHANNEL_READY) {
            return seed;
        }
    }
    struct remote *remote = roster_at(roster, member->host, (uint16_t)member->port);
    if (remote && !remote->endpoint.seed && remote->endpoint.member_id != member->id) {
        remote->endpoint.member_id = member->id;
        channel_close(&remote->channel);
    }
    return remote;
}

void roster_apply_news(struct roster *roster) {
    if (!roster->news) {
        return;
    }
    const Ringcache__Client__Ring *ring = roster->news->ring;
    struct remote **by_member = calloc(ring->n_members, sizeof(void *));
    if (!roster->owners) {
        roster->owners = calloc(RING_SLOTS, sizeof(void *));
    }
    if (by_member && roster->owners) {
        for (size_t slot = 0; slot < RING_SLOTS; slot++) {
            uint32_t owner = ring->holders[slot * ring->holders_per_slot];
            if (!by_member[owner]) {
                by_member[owner] = remote_for(roster, ring->members[owner]);
            }
            roster->owners[slot] = by_member[owner];
            if (by_member[owner]) {
                by_member[owner]->listed = true;
            }
        }
        drop_unlisted(roster);
        roster->tag = ring->tag;
    }
    free(by_member);
    drop_news(roster);
}

struct remote *roster_stand_in(const struct roster *roster, bool in_order) {
    struct remote *best = NULL;
    int best_rank = 0;
    for (size_t i = 0; i < roster_usable(roster); i++) {
        struct remote *remote = roster->remotes[i];
        int rank = 1;
        if (!remote->down) {
            rank = !in_order && remote->channel.state == CHANNEL_READY ? 3 : 2;
        }
        if (remote->strikes < REMOTE_MAX_STRIKES && rank > best_rank) {
            best = remote;
            best_rank = rank;
        }
    }
    return best;
}
