// Decides which commands are answered with MOVED.
//
// Forwarding is always correct, so a redirect serves only to teach a client the map. It is left out
// wherever a client could not follow it, or might be sent in a circle.
#include "server/protocol/resp/redirect.h"

#include "common/util.h"
#include "server/protocol/resp/cluster_map.h"

enum {
    // How long node-redis has to send a command by itself, before one of a pipeline is redirected.
    PATIENCE_MS = 1000,
    REPEAT_MS = 1000, // between two redirects of node-redis by one map
};

bool redirect_is_node_redis(const struct client *client) {
    static const char name[] = "node-redis"; // a tag in brackets may follow
    return strncmp(client->settings.library, name, sizeof name - 1) == 0;
}

static bool has_one_slot(const struct command *command, size_t key_count, unsigned slot) {
    for (size_t i = 1; i < key_count; i++) {
        if (ring_slot_of(spec_key(command->spec, command->args, i)) != slot) {
            return false;
        }
    }
    return true;
}

// Each node times a parting by itself, so they do not agree on where that slot is.
static bool is_parting_slot(const struct view *view, unsigned slot) {
    for (const struct member *each = view->members; each < view->members + view->count; each++) {
        if (each->leaving && cluster_map_parting_slot(each) == slot) {
            return true;
        }
    }
    return false;
}

// node-redis reads the whole map after a redirect, so a second would teach it nothing. Version 4
// sends EVAL to any node, and would be redirected until it gave up.
static bool has_just_read_map(const struct command *command, const struct cluster_map *map) {
    int64_t reminded_ms = command->client->redirects.reminded_ms;
    return redirect_is_node_redis(command->client) && reminded_ms >= map->changed_ms &&
           command->session->now_ms < reminded_ms + REPEAT_MS;
}

// No node is better placed than this one for keys in several slots, or for a slot whose owner has
// no such port. But a node that is leaving sends its clients away in any case.
static bool belongs_elsewhere(const struct command *command, const struct cluster_map *map,
                              size_t key_count, unsigned slot) {
    const struct view *view = map->view;
    if (view->members[view->self].leaving) {
        return cluster_map_node(view, slot) != view->self;
    }
    unsigned owner = ring_holders(view->ring, slot)[0];
    return owner != view->self && view->members[owner].redis_cluster_port &&
           has_one_slot(command, key_count, slot) && !has_just_read_map(command, map);
}

// Many clients fail a pipeline that has a redirect in it, so one whose map may have grown old is
// redirected only when it sends a command by itself. But node-redis sends together whatever
// commands it has, and has no other way to learn the map.
static bool may_break_pipeline(const struct command *command, const struct cluster_map *map) {
    int64_t last_change_ms = MAX_OF(map->changed_ms, map->dropped_ms);
    return redirect_is_node_redis(command->client)
               ? command->session->now_ms >= last_change_ms + PATIENCE_MS
               : command->client->redirects.opened_ms >= map->changed_ms;
}

bool redirect_command(struct command *command, bool is_followed) {
    struct session *session = command->session;
    struct client *client = command->client;
    struct redirects *state = &client->redirects;
    bool is_alone = !is_followed && !state->was_followed;
    state->was_followed = is_followed;
    if (!state->opened_ms) {
        state->opened_ms = state->reminded_ms = session->now_ms;
    }

    // A node redirects only in a view that all its members have had. So the node that it names is
    // in the same view and serves the command, or is in a later one: there is no way back.
    const struct cluster_map *map = session->server->cluster_map;
    // Some clients fail a transaction that is redirected, and others run it without its watches.
    bool in_transaction = client->transaction.open || client->transaction.watch_count;
    if (!map->is_agreed || in_transaction ||
        !(command->spec->flags & (COMMAND_READS | COMMAND_WRITES))) {
        return false;
    }
    size_t key_count = spec_key_count(command->spec, command->args, command->count);
    if (!key_count) {
        return false;
    }
    unsigned slot = ring_slot_of(spec_key(command->spec, command->args, 0));
    // node-redis reads the map again only after a redirect, and a node that has gone sends none. So
    // each of the others sends it one, even if that names the sender itself.
    bool reminds = state->reminded_ms < map->dropped_ms && redirect_is_node_redis(client);
    if (!(reminds || belongs_elsewhere(command, map, key_count, slot)) ||
        !(is_alone || may_break_pipeline(command, map)) || is_parting_slot(map->view, slot)) {
        return false;
    }
    state->reminded_ms = session->now_ms;
    const struct member *to = &map->view->members[cluster_map_node(map->view, slot)];
    command_error(command, "MOVED %u %s:%u", slot, cluster_map_host(to), to->redis_cluster_port);
    counters_add(session->server->counters, COUNTER_REDIRECTS, 1);
    return true;
}

unsigned redirect_next_listed_slot(const struct session *session, unsigned slot) {
    const struct view *view = session->on_cluster_port ? session->server->cluster_map->view : NULL;
    while (view && slot < RING_SLOTS && cluster_map_node(view, slot) != view->self) {
        slot++;
    }
    return slot;
}
