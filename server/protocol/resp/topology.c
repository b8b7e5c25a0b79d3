// RING and CLUSTER: the node's view, in our terms and as a Redis Cluster.
//
// To a cluster client every node on the ring is a primary with no replicas. Copies are left out,
// since a node of Redis Cluster cannot be the primary of some slots and a replica of others.
#include "server/protocol/resp/handlers.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

struct range {
    unsigned first, last, owner;
};

// The longest run of slots with one owner that starts at `first`. Returns false after the last.
static bool range_at(const struct view *view, unsigned first, struct range *range) {
    if (first == RING_SLOTS || !ring_holder_count(view->ring)) {
        return false;
    }
    *range = (struct range){first, first, ring_holders(view->ring, first)[0]};
    while (range->last + 1 < RING_SLOTS &&
           ring_holders(view->ring, range->last + 1)[0] == range->owner) {
        range->last++;
    }
    return true;
}

#define FOR_EACH_RANGE(view, range)                                                                \
    for (struct range range = {.last = (unsigned)-1}; range_at(view, range.last + 1, &range);)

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

static size_t count_on_ring(const struct view *view) {
    size_t count = 0;
    for (unsigned i = 0; i < view->count; i++) {
        count += member_is_on_ring(&view->members[i]);
    }
    return count;
}

static void put_slots(struct command *command, const struct view *view) {
    struct buf items = {0};
    size_t count = 0;
    FOR_EACH_RANGE(view, range) {
        const struct member *owner = &view->members[range.owner];
        resp_put_array(&items, 3);
        resp_put_integer(&items, range.first);
        resp_put_integer(&items, range.last);
        resp_put_array(&items, 4);
        resp_put_text(&items, owner->host);
        resp_put_integer(&items, owner->port);
        resp_put_text(&items, id_of(owner).text);
        resp_put_map(&items, command->resp3, 0);
        count++;
    }
    resp_put_array(command->out, count);
    resp_put_items(command->out, &items);
}

static void put_shard(struct command *command, const struct view *view, unsigned index) {
    const struct member *member = &view->members[index];
    struct buf bounds = {0};
    size_t count = 0;
    FOR_EACH_RANGE(view, range) {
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
    resp_put_map(out, command->resp3, 7);
    resp_put_named_text(out, "id", id_of(member).text);
    resp_put_named_integer(out, command->session->server->options->tls_cert ? "tls-port" : "port",
                           member->port);
    resp_put_named_text(out, "ip", member->host);
    resp_put_named_text(out, "endpoint", member->host);
    resp_put_named_text(out, "role", "master");
    resp_put_named_integer(out, "replication-offset", 0);
    resp_put_named_text(out, "health", "online");
}

static void put_shards(struct command *command, const struct view *view) {
    resp_put_array(command->out, count_on_ring(view));
    for (unsigned i = 0; i < view->count; i++) {
        if (member_is_on_ring(&view->members[i])) {
            put_shard(command, view, i);
        }
    }
}

static void add_node_line(struct buf *text, const struct view *view, unsigned index) {
    const struct member *member = &view->members[index];
    buf_printf(text, "%s %s:%u@%u %smaster - 0 0 %u connected", id_of(member).text, member->host,
               member->port, member->peer_port, index == view->self ? "myself," : "", index + 1);
    FOR_EACH_RANGE(view, range) {
        if (range.owner == index && range.first == range.last) {
            buf_printf(text, " %u", range.first);
        } else if (range.owner == index) {
            buf_printf(text, " %u-%u", range.first, range.last);
        }
    }
    buf_append_text(text, "\n");
}

static void put_nodes(struct command *command, const struct view *view) {
    struct buf text = {0};
    for (unsigned i = 0; i < view->count; i++) {
        if (member_is_on_ring(&view->members[i]) || i == view->self) {
            add_node_line(&text, view, i);
        }
    }
    resp_put_verbatim(command->out, command->resp3, &text);
}

static void put_state(struct command *command, const struct view *view) {
    unsigned slots = ring_holder_count(view->ring) ? RING_SLOTS : 0;
    bool ok = slots && !view->members[view->self].aside &&
              view->count >= command->session->server->options->quorum;
    struct buf text = {0};
    buf_printf(&text,
               "cluster_state:%s\r\ncluster_slots_assigned:%u\r\ncluster_slots_ok:%u\r\n"
               "cluster_slots_pfail:0\r\ncluster_slots_fail:0\r\ncluster_known_nodes:%u\r\n"
               "cluster_size:%zu\r\ncluster_current_epoch:%u\r\ncluster_my_epoch:%u\r\n",
               ok ? "ok" : "fail", slots, slots, view->count, count_on_ring(view), view->count,
               view->self + 1);
    resp_put_verbatim(command->out, command->resp3, &text);
}

static void put_own_id(struct command *command, const struct view *view) {
    resp_put_text(command->out, id_of(&view->members[view->self]).text);
}

static void put_owners(struct command *command, const struct view *view) {
    unsigned count = ring_holder_count(view->ring);
    resp_put_array(command->out, count);
    for (unsigned i = 0; i < count; i++) {
        unsigned holder = ring_holders(view->ring, ring_slot_of(command->args[2]))[i];
        resp_put_text(command->out, view->members[holder].name);
    }
}

static void put_members(struct command *command, const struct view *view) {
    resp_put_array(command->out, count_on_ring(view));
    for (unsigned i = 0; i < view->count; i++) {
        if (member_is_on_ring(&view->members[i])) {
            resp_put_text(command->out, view->members[i].name);
        }
    }
}

static void put_set_aside(struct command *command, const struct view *view) {
    (void)view; // it lacks the peers that are set aside
    const struct server_api *server = command->session->server;
    size_t known_count = 0;
    struct member_status *known = server->members(server->context, &known_count);
    struct buf items = {0};
    size_t count = 0;
    for (size_t i = 0; i < known_count; i++) {
        if (known[i].state == MEMBER_SET_ASIDE) {
            resp_put_named_text(&items, known[i].member.name,
                                aside_reason_name(known[i].member.aside));
            count++;
        }
    }
    free(known);
    resp_put_map(command->out, command->resp3, count);
    resp_put_items(command->out, &items);
}

void resp_topology(struct command *command) {
    static void (*const writers[])(struct command * command, const struct view *view) = {
        [TOPOLOGY_SLOTS] = put_slots,     [TOPOLOGY_SHARDS] = put_shards,
        [TOPOLOGY_NODES] = put_nodes,     [TOPOLOGY_INFO] = put_state,
        [TOPOLOGY_MYID] = put_own_id,     [TOPOLOGY_OWNERS] = put_owners,
        [TOPOLOGY_MEMBERS] = put_members, [TOPOLOGY_ASIDE] = put_set_aside,
    };
    const struct server_api *server = command->session->server;
    struct view *view = server->view(server->context);
    if (!view) {
        command_error(command, "CLUSTERDOWN this node has not joined its cluster yet");
        return;
    }
    writers[command->spec->variant](command, view);
    view_release(view);
}

void resp_keyslot(struct command *command) {
    resp_put_integer(command_out(command), ring_slot_of(command->args[2]));
}
