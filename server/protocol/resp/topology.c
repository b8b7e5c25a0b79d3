// RING: the node's view, in our terms.
#include "server/protocol/resp/handlers.h"

#include <stdlib.h>

static size_t count_on_ring(const struct view *view) {
    size_t count = 0;
    for (unsigned i = 0; i < view->count; i++) {
        count += member_is_on_ring(&view->members[i]);
    }
    return count;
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

struct view *resp_view(struct command *command) {
    const struct server_api *server = command->session->server;
    struct view *view = server->view(server->context);
    if (!view) {
        command_error(command, "CLUSTERDOWN this node has not joined its cluster yet");
    }
    return view;
}

void resp_topology(struct command *command) {
    static void (*const writers[])(struct command * command, const struct view *view) = {
        [TOPOLOGY_OWNERS] = put_owners,
        [TOPOLOGY_MEMBERS] = put_members,
        [TOPOLOGY_ASIDE] = put_set_aside,
    };
    struct view *view = resp_view(command);
    if (view) {
        writers[command->spec->variant](command, view);
        view_release(view);
    }
}
