// Keeps a router's destinations and forwarders in step with its routes and its channels.
#include "server/cluster/route/destinations.h"

#include "common/util.h"

// A worker forwards on the channel that has its own number.
struct forwarder *destinations_find_member(const struct router *router, uint64_t member_id) {
    struct channel *channel = channels_find(router->channels, member_id, router->turn->worker);
    return channel ? forwarder_of(channel) : NULL;
}

void router_set_routes(struct router *router, struct routes *routes) {
    const struct view *view = routes->view;
    routes_release(router->routes);
    router->routes = routes;
    writes_follow_routes(&router->writes, routes);
    memcpy(router->destinations, routes->owners, (router->slot_mask + 1) * sizeof(uint16_t));
    router->forwarders = must_realloc(router->forwarders, view->count * sizeof(struct forwarder *));
    for (unsigned m = 0; m < view->count; m++) {
        router->forwarders[m] = destinations_find_member(router, view->members[m].id);
    }
    router->retry_ms = router->turn->now_ms;
}

static void set_forwarder(struct router *router, const struct channel *channel,
                          struct forwarder *forwarder) {
    int member = router->routes ? view_find(router->routes->view, channel->peer_id) : -1;
    if (member >= 0 && channel->number == router->turn->worker) {
        router->forwarders[member] = forwarder;
    }
}

void router_channel_opened(struct router *router, struct channel *channel) {
    set_forwarder(router, channel, forwarder_new(router, channel));
}

void router_link_lost(struct channel *channel) {
    forwarder_recall(forwarder_of(channel), RECALL_QUESTIONS);
}

void router_channel_ended(struct router *router, struct channel *channel) {
    set_forwarder(router, channel, NULL);
    forwarder_recall(forwarder_of(channel), RECALL_ALL);
    assert(!channel->replies_due);
    forwarder_free(forwarder_of(channel));
}

// Within a round a slot moves at most once, from its owner to its first target.
static void try_other_end(struct router *router, unsigned slot) {
    const struct routes *routes = router->routes;
    if (router->destinations[slot] != routes->owners[slot]) {
        router->destinations[slot] = routes->owners[slot];
    } else if (ring_holder_count(routes->view->ring)) {
        router->destinations[slot] = ring_holders(routes->view->ring, slot)[0];
    }
}

void destinations_rule_out(struct router *router, unsigned slot, const struct forwarder *tried) {
    // Another operation may have corrected the destination already.
    if (router->forwarders[router->destinations[slot]] == tried) {
        try_other_end(router, slot);
    }
}

struct forwarder *destinations_find_owner(struct router *router, unsigned slot) {
    if (!router->routes || slot_role(router->slots, slot) == SLOT_OWNER) {
        return NULL;
    }
    if (router->destinations[slot] == router->routes->view->self) {
        try_other_end(router, slot);
    }
    struct forwarder *owner = router->forwarders[router->destinations[slot]];
    // A write that waits here for a link can still go to the next owner.
    bool usable =
        owner && owner->channel->link && channel_has_room(owner->channel, CHANNEL_BACKLOG_BYTES);
    return usable ? owner : NULL;
}

void destinations_recall_overdue(struct router *router) {
    const struct channels *channels = router->channels;
    for (size_t i = 0; i < channels->count; i++) {
        // No round will end a channel while this node is cut off, so nothing waits for one.
        bool hopeless = channel_is_paused(channels->live[i]) && turn_is_cut_off(router->turn);
        forwarder_recall(forwarder_of(channels->live[i]), hopeless ? RECALL_ALL : RECALL_OVERDUE);
    }
}

bool destinations_owe_results(const struct router *router) {
    for (size_t i = 0; i < router->channels->count; i++) {
        if (router->channels->live[i]->replies_due) {
            return true;
        }
    }
    return false;
}
