// Splices the bytes of two sockets, reading from one only while the other keeps up.
#include "server/net/peer/tunnel.h"

#include "common/util.h"
#include "server/net/peer/dial.h"

#include <stdlib.h>

struct tunnel {
    LIST_ENTRY(tunnel) entry;
    struct tunnels *tunnels;
    struct peer_socket *near; // to the member that asked
    struct dial *dial;        // to the target, at first
    struct peer_socket *far;  // and afterwards
};

static void end(struct tunnel *tunnel) {
    LIST_REMOVE(tunnel, entry);
    tunnel->tunnels->count--;
    dial_cancel(tunnel->dial);
    peer_socket_free(tunnel->far);
    peer_socket_free(tunnel->near);
    free(tunnel);
}

// Each direction holds at most what one read brought.
static void pass_on(struct peer_socket *from, struct peer_socket *to) {
    peer_socket_send(to, buf_bytes(&from->input));
    from->input.size = 0;
    peer_socket_pause(from, peer_socket_backlog(to) > 0);
}

static void advance(void *owner) {
    struct tunnel *tunnel = owner;
    if (!tunnel->far) {
        end(tunnel); // a dialler that is waiting for its answer has nothing to say but goodbye
        return;
    }
    pass_on(tunnel->near, tunnel->far);
    pass_on(tunnel->far, tunnel->near);
    if (tunnel->near->error || tunnel->far->error) {
        end(tunnel);
    }
}

static void opened(void *owner, const struct peer_outcome *outcome, struct peer_socket *sock) {
    struct tunnel *tunnel = owner;
    tunnel->dial = NULL;
    tunnel->far = sock;
    peer_socket_send_answer(tunnel->near,
                            outcome->status == PEER_OK ? VERDICT(ACCEPTED) : VERDICT(NO_TUNNEL));
    if (sock) {
        peer_socket_attach(sock, tunnel->tunnels->base, advance, tunnel);
    }
    advance(tunnel);
}

void tunnel_start(struct tunnels *tunnels, const struct view *view, struct peer_socket *sock,
                  const struct opening *opening) {
    int target = view ? view_find(view, opening->target_id) : -1;
    if (target < 0 || (unsigned)target == view->self || tunnels->count == TUNNELS_MAX) {
        if (tunnels->count == TUNNELS_MAX) {
            peer_complain(tunnels->transport, COMPLAINT_TUNNEL, "",
                          "refused to pass a link on: a worker carries at most %d", TUNNELS_MAX);
        }
        peer_socket_send_answer(sock, VERDICT(NO_TUNNEL));
        peer_socket_free(sock);
        return;
    }
    struct tunnel *tunnel = must_calloc(1, sizeof *tunnel);
    tunnel->tunnels = tunnels;
    tunnel->near = sock;
    LIST_INSERT_HEAD(&tunnels->list, tunnel, entry);
    tunnels->count++;
    peer_socket_attach(sock, tunnels->base, advance, tunnel);
    struct dial_config config = {
        .host = view->members[target].host,
        .port = view->members[target].peer_port,
        .opening = {PURPOSE(LINK), .sender_id = opening->sender_id,
                    .recipient_id = opening->target_id, .link_number = opening->link_number},
        .timeout_ms = DIAL_LINK_TIMEOUT_MS,
        .done = opened,
        .owner = tunnel,
    };
    tunnel->dial = dial_start(tunnels->transport, tunnels->base, &config);
}

void tunnel_trim_all(struct tunnels *tunnels) {
    struct tunnel *tunnel;
    LIST_FOREACH(tunnel, &tunnels->list, entry) {
        if (tunnel->far) {
            peer_socket_trim(tunnel->near);
            peer_socket_trim(tunnel->far);
        }
    }
}

void tunnel_end_all(struct tunnels *tunnels) {
    for (struct tunnel *next = LIST_FIRST(&tunnels->list), *tunnel; (tunnel = next);) {
        next = LIST_NEXT(tunnel, entry);
        end(tunnel);
    }
}
