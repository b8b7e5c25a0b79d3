// CLUSTER: the node's view as a Redis Cluster.
//
// To a cluster client every node of the map is a primary with no replicas. Copies are left out,
// since a node of Redis Cluster cannot be the primary of some slots and a replica of others.
#include "server/protocol/resp/cluster_map.h"
#include "server/protocol/resp/handlers.h"
#include "server/protocol/resp/redirect.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

// The map as one connection is shown it. On --port it is the ring, with each member's --port.
struct shown_map {
    const struct view *view;
    bool on_cluster_port;
    uint16_t owners[RING_SLOTS]; // as indexes into the view, if its ring has holders
};

static const char *host_of(const struct shown_map *map, const struct member *member) {
    return map->on_cluster_port ? cluster_map_host(member) : member->host;
}

static bool has_host_name(const struct shown_map *map, const struct member *member) {
    return map->on_cluster_port && member->host_name[0];
}

static uint16_t port_of(const struct shown_map *map, const struct member *member) {
    return map->on_cluster_port ? member->redis_cluster_port : member->port;
}

static bool is_primary(const struct shown_map *map, unsigned index) {
    const struct member *member = &map->view->members[index];
    if (!map->on_cluster_port) {
        return member_is_on_ring(member);
    }
    return cluster_map_names(member) ||
           (index == map->view->self && !cluster_map_has_others(map->view));
}

static unsigned count_primaries(const struct shown_map *map) {
    unsigned count = 0;
    for (unsigned i = 0; i < map->view->count; i++) {
        count += is_primary(map, i);
    }
    return count;
}

struct range {
    unsigned first, last, owner;
};

// The longest run of slots with one owner that starts at `first`. Returns false after the last.
static bool range_at(const struct shown_map *map, unsigned first, struct range *range) {
    if (first == RING_SLOTS || !ring_holder_count(map->view->ring)) {
        return false;
    }
    *range = (struct range){first, first, map->owners[first]};
    while (range->last + 1 < RING_SLOTS && map->owners[range->last + 1] == range->owner) {
        range->last++;
    }
    return true;
}

#define FOR_EACH_RANGE(map, range)                                                                 \
    for (struct range range = {.last = (unsigned)-1}; range_at(map, range.last + 1, &range);)

// Forty hex digits, which follow from the name, as the place on the ring does.
struct node_id {
    char text[41];
};

static struct node_id id_of(const struct member *member) {
    size_t size = strlen(member->name);
    XXH128_hash_t hash = XXH3_128bits(member->name, size);
    struct node_id id;
    snprintf(id.text, sizeof id.text, "%016" PRIx64 "%016" PRIx64 "%08" PRIx32, hash.high64,
             hash.low64, XXH32(member->name, size, 0));
    return id;
}

static void put_slots(struct command *command, const struct shown_map *map) {
    struct buf items = {0};
    size_t count = 0;
    FOR_EACH_RANGE(map, range) {
        const struct member *owner = &map->view->members[range.owner];
        resp_put_array(&items, 3);
        resp_put_integer(&items, range.first);
        resp_put_integer(&items, range.last);
        resp_put_array(&items, 4);
        resp_put_text(&items, host_of(map, owner));
        resp_put_integer(&items, port_of(map, owner));
        resp_put_text(&items, id_of(owner).text);
        resp_put_map(&items, command->resp3, has_host_name(map, owner));
        if (has_host_name(map, owner)) {
            resp_put_named_text(&items, "ip", owner->host);
        }
        count++;
    }
    resp_put_array(command->out, count);
    resp_put_items(command->out, &items);
}

static void put_shard(struct command *command, const struct shown_map *map, unsigned index) {
    const struct member *member = &map->view->members[index];
    struct buf bounds = {0};
    size_t count = 0;
    FOR_EACH_RANGE(map, range) {
        if (range.owner == index) {
            resp_put_integer(&bounds, range.first);
            resp_put_integer(&bounds, range.last);
            count += 2;
        }
    }
    struct buf *out = command->out;
    resp_put_map(out, command->resp3, 2);
    resp_put_text(out, "slots");
    resp_put_array(out, count);
    resp_put_items(out, &bounds);
    resp_put_text(out, "nodes");
    resp_put_array(out, 1);
    resp_put_map(out, command->resp3, has_host_name(map, member) ? 8 : 7);
    resp_put_named_text(out, "id", id_of(member).text);
    resp_put_named_integer(out, command->session->server->options->tls_cert ? "tls-port" : "port",
                           port_of(map, member));
    resp_put_named_text(out, "ip", member->host);
    resp_put_named_text(out, "endpoint", host_of(map, member));
    if (has_host_name(map, member)) {
        resp_put_named_text(out, "hostname", member->host_name);
    }
    resp_put_named_text(out, "role", "master");
    resp_put_named_integer(out, "replication-offset", 0);
    resp_put_named_text(out, "health", "online");
}

static void put_shards(struct command *command, const struct shown_map *map) {
    resp_put_array(command->out, count_primaries(map));
    for (unsigned i = 0; i < map->view->count; i++) {
        if (is_primary(map, i)) {
            put_shard(command, map, i);
        }
    }
}

static void add_node_line(struct buf *text, const struct shown_map *map, unsigned index) {
    const struct member *member = &map->view->members[index];
    buf_printf(text, "%s %s:%u@%u", id_of(member).text, member->host, port_of(map, member),
               member->peer_port);
    if (has_host_name(map, member)) {
        buf_printf(text, ",%s", member->host_name);
    }
    buf_printf(text, " %smaster - 0 0 %u connected", index == map->view->self ? "myself," : "",
               index + 1);
    FOR_EACH_RANGE(map, range) {
        if (range.owner == index && range.first == range.last) {
            buf_printf(text, " %u", range.first);
        } else if (range.owner == index) {
            buf_printf(text, " %u-%u", range.first, range.last);
        }
    }
    buf_append_text(text, "\n");
}

static void put_nodes(struct command *command, const struct shown_map *map) {
    struct buf text = {0};
    for (unsigned i = 0; i < map->view->count; i++) {
        if (is_primary(map, i) || i == map->view->self) {
            add_node_line(&text, map, i);
        }
    }
    resp_put_verbatim(command->out, command->resp3, &text);
}

static void put_state(struct command *command, const struct shown_map *map) {
    const struct view *view = map->view;
    unsigned slots = ring_holder_count(view->ring) ? RING_SLOTS : 0;
    const struct server_api *server = command->session->server;
    bool ok =
        slots && !view->members[view->self].aside && view->count >= server->quorum(server->context);
    unsigned size = count_primaries(map);
    unsigned known = map->on_cluster_port ? size + !is_primary(map, view->self) : view->count;
    struct buf text = {0};
    buf_printf(&text,
               "cluster_state:%s\r\ncluster_slots_assigned:%u\r\ncluster_slots_ok:%u\r\n"
               "cluster_slots_pfail:0\r\ncluster_slots_fail:0\r\ncluster_known_nodes:%u\r\n"
               "cluster_size:%u\r\ncluster_current_epoch:%u\r\ncluster_my_epoch:%u\r\n",
               ok ? "ok" : "fail", slots, slots, known, size, view->count, view->self + 1);
    resp_put_verbatim(command->out, command->resp3, &text);
}

static void put_own_id(struct command *command, const struct shown_map *map) {
    resp_put_text(command->out, id_of(&map->view->members[map->view->self]).text);
}

static void fill_map(struct shown_map *map, const struct command *command,
                     const struct view *view) {
    const struct session *session = command->session;
    map->view = view;
    map->on_cluster_port = session->on_cluster_port;
    for (unsigned slot = 0; ring_holder_count(view->ring) && slot < RING_SLOTS; slot++) {
        map->owners[slot] = map->on_cluster_port ? (uint16_t)cluster_map_node(view, slot)
                                                 : ring_holders(view->ring, slot)[0];
    }
    // For node-redis, a node that is leaving keeps one slot a while: see cluster_map_is_parting.
    if (map->on_cluster_port && command->spec->variant == TOPOLOGY_SLOTS &&
        redirect_is_node_redis(session->state)) {
        for (unsigned i = 0; i < view->count; i++) {
            if (cluster_map_is_parting(&view->members[i], session->now_ms)) {
                map->owners[cluster_map_parting_slot(&view->members[i])] = (uint16_t)i;
            }
        }
    }
}

void resp_cluster(struct command *command) {
    static void (*const writers[])(struct command * command, const struct shown_map *map) = {
        [TOPOLOGY_SLOTS] = put_slots, [TOPOLOGY_SHARDS] = put_shards, [TOPOLOGY_NODES] = put_nodes,
        [TOPOLOGY_INFO] = put_state,  [TOPOLOGY_MYID] = put_own_id,
    };
    struct view *view = resp_view(command);
    if (!view) {
        return;
    }
    int variant = command->spec->variant;
    struct shown_map *map = calloc(1, sizeof *map);
    if (!map) {
        command_error(command, "OOM out of memory");
    } else if (command->session->on_cluster_port && !ring_holder_count(view->ring) &&
               (variant == TOPOLOGY_SLOTS || variant == TOPOLOGY_SHARDS)) {
        // Given an empty map, a client would forget the other nodes. After an error it asks them.
        command_error(command, "CLUSTERDOWN this node is set aside, or all nodes are leaving");
    } else {
        fill_map(map, command, view);
        writers[variant](command, map);
    }
    free(map);
    view_release(view);
}

void resp_keyslot(struct command *command) {
    resp_put_integer(command_out(command), ring_slot_of(command->args[2]));
}
