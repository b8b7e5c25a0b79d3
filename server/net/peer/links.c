// Joins a cluster worker's links to conduits. Event callbacks only read and take note, and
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
struct carrier {
    TAILQ_ENTRY(carrier) entry, news_entry;
    bool has_news;
    struct peer_links *links;
    struct link *link;      // NULL until the cluster worker has accepted it
    struct opening opening; // of a link that the peer dialled
    struct dial *dial;      // with neither this nor a conduit, the dial has failed
    struct conduit *conduit;
    struct buf early; // sent while dialling
};

TAILQ_HEAD(carrier_queue, carrier);

struct peer_links {
    struct peer_transport *transport;
    struct event_base *base;
    struct peer_links_config config;
    struct carrier_queue carriers;
    struct carrier_queue news;
    struct carrier *receiving; // in link_receive; NULL if the cluster worker closed it from there
    struct tunnels tunnels;
    struct peer_timer trim;
    int doorbell; // rung for arrivals
    struct event doorbell_rung;

    pthread_mutex_t lock; // guards the rest
    struct carrier_queue arrivals;
    unsigned arrival_count;
};

static void note_news(void *owner) {
    struct carrier *carrier = owner;
    struct peer_links *links = carrier->links;
    if (!carrier->has_news) {
        carrier->has_news = true;
        TAILQ_INSERT_TAIL(&links->news, carrier, news_entry);
    }
    if (links->config.want_turn) {
        links->config.want_turn(links->config.context);
    }
}

static void forget_news(struct peer_links *links, struct carrier *carrier) {
    if (carrier->has_news) {
        carrier->has_news = false;
        TAILQ_REMOVE(&links->news, carrier, news_entry);
    }
}

static void carrier_free(struct carrier *carrier) {
    dial_cancel(carrier->dial);
    conduit_free(carrier->conduit);
    buf_free(&carrier->early);
    free(carrier);
}

void peer_links_close(struct peer_links *links, void *handle) {
    struct carrier *carrier = handle;
    forget_news(links, carrier);
    TAILQ_REMOVE(&links->carriers, carrier, entry);
    if (carrier == links->receiving) {
        links->receiving = NULL; // the cluster worker is still looking at its input
    } else {
        carrier_free(carrier);
    }
}

static void opened(void *owner, const struct peer_outcome *outcome, struct conduit *conduit) {
    struct carrier *carrier = owner;
    carrier->dial = NULL;
    carrier->conduit = conduit;
    if (conduit) {
        conduit_attach(conduit, carrier->links->base, note_news, carrier);
        conduit_send_buf(conduit, &carrier->early);
    } else {
        log_debug("could not open a link: %s", outcome->cause);
    }
    note_news(carrier);
}

void *peer_links_dial(struct peer_links *links, struct link *link, const struct member *to,
                      const struct member *via, unsigned number) {
    struct carrier *carrier = must_calloc(1, sizeof *carrier);
    carrier->links = links;
    carrier->link = link;
    TAILQ_INSERT_TAIL(&links->carriers, carrier, entry);
    const struct member *first = via ? via : to;
    struct dial_config config = {
        .host = first->host,
        .port = first->peer_port,
        .opening = {via ? PURPOSE(TUNNEL) : PURPOSE(LINK), .sender_id = links->transport->id,
                    .recipient_id = first->id, .target_id = via ? to->id : 0,
                    .link_number = number},
        .timeout_ms = DIAL_LINK_TIMEOUT_MS,
        .done = opened,
        .owner = carrier,
    };
    carrier->dial = dial_start(links->transport, links->base, &config);
    return carrier;
}

void peer_links_send(struct peer_links *links, void *handle, struct bytes bytes) {
    (void)links;
    struct carrier *carrier = handle;
    if (carrier->conduit) {
        conduit_send(carrier->conduit, bytes);
    } else if (carrier->dial) {
        buf_append_bytes(&carrier->early, bytes);
    }
}

// Returns false if the cluster worker closed the link.
static bool deliver_input(struct peer_links *links, struct carrier *carrier) {
    struct buf *input = &carrier->conduit->input;
    links->receiving = carrier;
    size_t used = link_receive(carrier->link, buf_bytes(input));
    if (!links->receiving) {
        carrier_free(carrier);
        return false;
    }
    links->receiving = NULL;
    buf_consume(input, used);
    return true;
}

static void deliver(struct peer_links *links, struct cluster_worker *cluster,
                    struct carrier *carrier) {
    if (!carrier->link) {
        carrier->link = cluster_accept(cluster, carrier, carrier->opening.sender_id,
                                       carrier->opening.link_number);
        if (!carrier->link) {
            peer_links_close(links, carrier);
            return;
        }
    }
    struct conduit *conduit = carrier->conduit;
    if (conduit && conduit->input.size && !deliver_input(links, carrier)) {
        return;
    }
    if (!conduit || conduit->error) {
        struct link *link = carrier->link;
        peer_links_close(links, carrier);
        link_closed(link);
    }
}

void peer_links_deliver(struct peer_links *links, struct cluster_worker *cluster) {
    for (struct carrier *carrier; (carrier = TAILQ_FIRST(&links->news));) {
        // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it misses that TAILQ_REMOVE moves the head
        forget_news(links, carrier);
        deliver(links, cluster, carrier);
    }
}

void peer_links_hand_over(struct peer_links *links, struct conduit *conduit,
                          const struct opening *opening) {
    struct carrier *carrier = must_calloc(1, sizeof *carrier);
    *carrier = (struct carrier){.links = links, .opening = *opening, .conduit = conduit};
    pthread_mutex_lock(&links->lock);
    bool taken = links->arrival_count < ARRIVALS_MAX;
    if (taken) {
        links->arrival_count++;
        TAILQ_INSERT_TAIL(&links->arrivals, carrier, entry);
    }
    pthread_mutex_unlock(&links->lock);
    if (taken) {
        (void)eventfd_write(links->doorbell, 1);
    } else {
        carrier_free(carrier);
    }
}

static void settle_in(struct peer_links *links, struct carrier *carrier) {
    if (carrier->opening.purpose == PURPOSE(TUNNEL)) {
        struct view *view = node_view(links->config.node);
        tunnel_start(&links->tunnels, view, carrier->conduit, &carrier->opening);
        view_release(view);
        free(carrier);
        return;
    }
    TAILQ_INSERT_TAIL(&links->carriers, carrier, entry);
    conduit_attach(carrier->conduit, links->base, note_news, carrier);
    conduit_send_answer(carrier->conduit, VERDICT(ACCEPTED));
    note_news(carrier);
}

static void take_arrivals(evutil_socket_t doorbell, short what, void *argument) {
    (void)what;
    struct peer_links *links = argument;
    eventfd_t rings;
    (void)eventfd_read(doorbell, &rings);
    struct carrier_queue arrivals = TAILQ_HEAD_INITIALIZER(arrivals);
    pthread_mutex_lock(&links->lock);
    TAILQ_CONCAT(&arrivals, &links->arrivals, entry);
    links->arrival_count = 0;
    pthread_mutex_unlock(&links->lock);
    for (struct carrier *next = TAILQ_FIRST(&arrivals), *carrier; (carrier = next);) {
        next = TAILQ_NEXT(carrier, entry);
        settle_in(links, carrier);
    }
}

static void trim(void *owner) {
    struct peer_links *links = owner;
    struct carrier *carrier;
    TAILQ_FOREACH(carrier, &links->carriers, entry) {
        if (carrier->conduit) {
            conduit_trim(carrier->conduit);
        }
    }
    tunnel_trim_all(&links->tunnels);
    peer_timer_start(&links->trim, TRIM_INTERVAL_MS);
}

struct peer_links *peer_links_new(struct peer_transport *transport, struct event_base *base,
                                  const struct peer_links_config *config) {
    int doorbell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (doorbell < 0) {
        return NULL;
    }
    struct peer_links *links = must_calloc(1, sizeof *links);
    links->transport = transport;
    links->base = base;
    links->config = *config;
    links->tunnels = (struct tunnels){.transport = transport, .base = base};
    links->doorbell = doorbell;
    TAILQ_INIT(&links->carriers);
    TAILQ_INIT(&links->news);
    TAILQ_INIT(&links->arrivals);
    pthread_mutex_init(&links->lock, NULL);
    event_assign(&links->doorbell_rung, base, doorbell, EV_READ | EV_PERSIST, take_arrivals, links);
    event_add(&links->doorbell_rung, NULL);
    peer_timer_init(&links->trim, base, trim, links);
    peer_timer_start(&links->trim, TRIM_INTERVAL_MS);
    return links;
}

static void free_carriers(struct carrier_queue *list) {
    for (struct carrier *next = TAILQ_FIRST(list), *carrier; (carrier = next);) {
        next = TAILQ_NEXT(carrier, entry);
        carrier_free(carrier);
    }
}

void peer_links_free(struct peer_links *links) {
    if (!links) {
        return;
    }
    free_carriers(&links->arrivals);
    free_carriers(&links->carriers);
    tunnel_end_all(&links->tunnels);
    peer_timer_stop(&links->trim);
    event_del(&links->doorbell_rung);
    close(links->doorbell);
    pthread_mutex_destroy(&links->lock);
    free(links);
}
