// Joins a cluster worker's links to sockets. Event callbacks only read and take note, and
// peer_links_deliver tells the cluster worker, so all that the cluster worker sees was read before
// the turn's clock.
#include "common/log.h"
#include "common/util.h"
#include "server/net/peer/dial.h"
#include "server/net/peer/links_private.h"
#include "server/net/peer/timer.h"
#include "server/net/peer/tunnel.h"

#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum {
    TRIM_INTERVAL_MS = 2000,
    ARRIVALS_MAX = 1024,
};

// What the cluster worker's handle points to.
struct peer_link {
    TAILQ_ENTRY(peer_link) entry, ready_entry;
    bool is_ready; // has something for peer_links_deliver
    struct peer_links *links;
    struct link *link;      // NULL until the cluster worker has accepted it
    struct opening opening; // of a link that the peer dialled
    struct dial *dial;      // with neither this nor a socket, the dial has failed
    struct peer_socket *sock;
    struct buf early; // sent while dialling
};

TAILQ_HEAD(peer_link_queue, peer_link);

struct peer_links {
    struct peer_transport *transport;
    struct event_base *base;
    struct node *node;
    struct peer_link_queue all;
    struct peer_link_queue ready;
    struct peer_link *receiving; // in link_receive; NULL if the cluster worker closed it from there
    struct tunnels tunnels;
    struct peer_timer trim;
    int wake_fd; // written to for arrivals
    struct event woken;

    pthread_mutex_t lock; // guards the rest
    struct peer_link_queue arrivals;
    unsigned arrival_count;
};

static void mark_ready(void *owner) {
    struct peer_link *peer_link = owner;
    struct peer_links *links = peer_link->links;
    if (!peer_link->is_ready) {
        peer_link->is_ready = true;
        TAILQ_INSERT_TAIL(&links->ready, peer_link, ready_entry);
    }
}

static void unmark_ready(struct peer_links *links, struct peer_link *peer_link) {
    if (peer_link->is_ready) {
        peer_link->is_ready = false;
        TAILQ_REMOVE(&links->ready, peer_link, ready_entry);
    }
}

static void peer_link_free(struct peer_link *peer_link) {
    dial_cancel(peer_link->dial);
    peer_socket_free(peer_link->sock);
    buf_free(&peer_link->early);
    free(peer_link);
}

void peer_links_close(struct peer_links *links, void *handle) {
    struct peer_link *peer_link = handle;
    unmark_ready(links, peer_link);
    TAILQ_REMOVE(&links->all, peer_link, entry);
    if (peer_link == links->receiving) {
        links->receiving = NULL; // the cluster worker is still looking at its input
    } else {
        peer_link_free(peer_link);
    }
}

static void opened(void *owner, const struct peer_outcome *outcome, struct peer_socket *sock) {
    struct peer_link *peer_link = owner;
    peer_link->dial = NULL;
    peer_link->sock = sock;
    if (sock) {
        peer_socket_attach(sock, peer_link->links->base, mark_ready, peer_link);
        peer_socket_send_buf(sock, &peer_link->early);
    } else {
        log_debug("could not open a link: %s", outcome->cause);
    }
    mark_ready(peer_link);
}

void *peer_links_dial(struct peer_links *links, struct link *link, const struct member *to,
                      const struct member *via, unsigned number) {
    struct peer_link *peer_link = must_calloc(1, sizeof *peer_link);
    peer_link->links = links;
    peer_link->link = link;
    TAILQ_INSERT_TAIL(&links->all, peer_link, entry);
    const struct member *first = via ? via : to;
    struct dial_config config = {
        .host = first->host,
        .port = first->peer_port,
        .opening = {via ? PURPOSE(TUNNEL) : PURPOSE(LINK), .sender_id = links->transport->id,
                    .recipient_id = first->id, .target_id = via ? to->id : 0,
                    .link_number = number},
        .timeout_ms = DIAL_LINK_TIMEOUT_MS,
        .done = opened,
        .owner = peer_link,
    };
    peer_link->dial = dial_start(links->transport, links->base, &config);
    return peer_link;
}

void peer_links_send(struct peer_links *links, void *handle, struct bytes bytes) {
    (void)links;
    struct peer_link *peer_link = handle;
    if (peer_link->sock) {
        peer_socket_send(peer_link->sock, bytes);
    } else if (peer_link->dial) {
        buf_append_bytes(&peer_link->early, bytes);
    }
}

// Returns false if the cluster worker closed the link.
static bool deliver_input(struct peer_links *links, struct peer_link *peer_link) {
    struct buf *input = &peer_link->sock->input;
    links->receiving = peer_link;
    size_t used = link_receive(peer_link->link, buf_bytes(input));
    if (!links->receiving) {
        peer_link_free(peer_link);
        return false;
    }
    links->receiving = NULL;
    buf_consume(input, used);
    return true;
}

static void deliver(struct peer_links *links, struct cluster_worker *cluster,
                    struct peer_link *peer_link) {
    if (!peer_link->link) {
        peer_link->link = cluster_accept(cluster, peer_link, peer_link->opening.sender_id,
                                         peer_link->opening.link_number);
        if (!peer_link->link) {
            peer_links_close(links, peer_link);
            return;
        }
    }
    struct peer_socket *sock = peer_link->sock;
    if (sock && sock->input.size && !deliver_input(links, peer_link)) {
        return;
    }
    if (!sock || sock->error) {
        struct link *link = peer_link->link;
        peer_links_close(links, peer_link);
        link_closed(link);
    }
}

void peer_links_deliver(struct peer_links *links, struct cluster_worker *cluster) {
    for (struct peer_link *peer_link; (peer_link = TAILQ_FIRST(&links->ready));) {
        // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it misses that TAILQ_REMOVE moves the head
        unmark_ready(links, peer_link);
        deliver(links, cluster, peer_link);
    }
}

void peer_links_hand_over(struct peer_links *links, struct peer_socket *sock,
                          const struct opening *opening) {
    struct peer_link *peer_link = must_calloc(1, sizeof *peer_link);
    *peer_link = (struct peer_link){.links = links, .opening = *opening, .sock = sock};
    pthread_mutex_lock(&links->lock);
    bool taken = links->arrival_count < ARRIVALS_MAX;
    if (taken) {
        links->arrival_count++;
        TAILQ_INSERT_TAIL(&links->arrivals, peer_link, entry);
    }
    pthread_mutex_unlock(&links->lock);
    if (taken) {
        (void)eventfd_write(links->wake_fd, 1);
    } else {
        peer_link_free(peer_link);
    }
}

static void settle_in(struct peer_links *links, struct peer_link *peer_link) {
    if (peer_link->opening.purpose == PURPOSE(TUNNEL)) {
        struct view *view = node_view(links->node);
        tunnel_start(&links->tunnels, view, peer_link->sock, &peer_link->opening);
        view_release(view);
        free(peer_link);
        return;
    }
    TAILQ_INSERT_TAIL(&links->all, peer_link, entry);
    peer_socket_attach(peer_link->sock, links->base, mark_ready, peer_link);
    peer_socket_send_answer(peer_link->sock, VERDICT(ACCEPTED));
    mark_ready(peer_link);
}

static void take_arrivals(evutil_socket_t wake_fd, short what, void *argument) {
    (void)what;
    struct peer_links *links = argument;
    eventfd_t rings;
    (void)eventfd_read(wake_fd, &rings);
    struct peer_link_queue arrivals = TAILQ_HEAD_INITIALIZER(arrivals);
    pthread_mutex_lock(&links->lock);
    TAILQ_CONCAT(&arrivals, &links->arrivals, entry);
    links->arrival_count = 0;
    pthread_mutex_unlock(&links->lock);
    for (struct peer_link *next = TAILQ_FIRST(&arrivals), *peer_link; (peer_link = next);) {
        next = TAILQ_NEXT(peer_link, entry);
        settle_in(links, peer_link);
    }
}

static void trim(void *owner) {
    struct peer_links *links = owner;
    struct peer_link *peer_link;
    TAILQ_FOREACH(peer_link, &links->all, entry) {
        if (peer_link->sock) {
            peer_socket_trim(peer_link->sock);
        }
    }
    tunnel_trim_all(&links->tunnels);
    peer_timer_start(&links->trim, TRIM_INTERVAL_MS);
}

struct peer_links *peer_links_new(struct peer_transport *transport, struct event_base *base,
                                  struct node *node) {
    int wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (wake_fd < 0) {
        return NULL;
    }
    struct peer_links *links = must_calloc(1, sizeof *links);
    links->transport = transport;
    links->base = base;
    links->node = node;
    links->tunnels = (struct tunnels){.transport = transport, .base = base};
    links->wake_fd = wake_fd;
    TAILQ_INIT(&links->all);
    TAILQ_INIT(&links->ready);
    TAILQ_INIT(&links->arrivals);
    pthread_mutex_init(&links->lock, NULL);
    event_assign(&links->woken, base, wake_fd, EV_READ | EV_PERSIST, take_arrivals, links);
    event_add(&links->woken, NULL);
    peer_timer_init(&links->trim, base, trim, links);
    peer_timer_start(&links->trim, TRIM_INTERVAL_MS);
    return links;
}

static void free_links(struct peer_link_queue *list) {
    for (struct peer_link *next = TAILQ_FIRST(list), *peer_link; (peer_link = next);) {
        next = TAILQ_NEXT(peer_link, entry);
        peer_link_free(peer_link);
    }
}

void peer_links_free(struct peer_links *links) {
    if (!links) {
        return;
    }
    free_links(&links->arrivals);
    free_links(&links->all);
    tunnel_end_all(&links->tunnels);
    peer_timer_stop(&links->trim);
    event_del(&links->woken);
    close(links->wake_fd);
    pthread_mutex_destroy(&links->lock);
    free(links);
}
