// The broker's sessions with its peers.
//
// Within a session nothing is lost. So a subscriber can have missed something only if a session has
// ended, or has not begun, or is late; and each of those is found out here.
#include "server/cluster/bus/broker.h"

#include "common/util.h"

#include <assert.h>

enum {
    PING_MS = 250,
    // While this node has tracking clients, a peer that has not shown by then that it has nothing
    // older to tell may be hiding a change.
    LATE_MS = 1000,
    MOST_FORMER_PEERS = 1024,
    DRIFT_SHARE = 100, // two clocks' rates differ by less
};

size_t peers_place_of(const struct broker *broker, const struct channel *channel) {
    size_t place = broker->bus->config->worker_count;
    while (broker->ports[place]->channel != channel) {
        place++;
        assert(place < broker->port_count);
    }
    return place;
}

static void tell_workers(struct broker *broker, enum post_kind kind) {
    BROKER_EACH_WORKER(worker, broker) {
        port_send(worker, &(struct post){.kind = kind});
    }
}

// The greeting goes ahead of all that a round says. So a node that has finished a round knows what
// every member listens to.
void broker_channel_opened(struct broker *broker, struct channel *channel) {
    struct port *peer = must_calloc(1, sizeof *peer);
    port_init(peer, channel, 0);
    peer->heard_ms = broker->turn->now_ms;
    // A channel may start afresh when its peer is out of the view already, for whatever reason.
    peer->deaths = channel_is_paused(channel) ? UINT64_MAX : broker->turn->view->deaths;
    broker->ports = must_realloc(broker->ports, ++broker->port_count * sizeof(struct port *));
    broker->ports[broker->port_count - 1] = peer;
    for (size_t kind = 0; kind < TOPIC_KINDS; kind++) {
        LIST_EACH(link, &broker->topics.of_kind[kind]) {
            const struct topic *topic = CONTAINER_OF(link, struct topic, of_kind);
            struct post own = {POST_INTEREST, topic->kind, topic_name(topic),
                               .number = broker_own_count(broker, topic)};
            if (own.number) {
                post_put(&peer->posts, &own);
            }
        }
    }
    post_put(&peer->posts, &(struct post){.kind = POST_GREETED});
    port_flush(peer, broker->bus, broker->turn->now_ms);
    broker->due_ms = 0;
}

static struct former_peer *find_former(const struct broker *broker, uint64_t id) {
    for (size_t i = 0; i < broker->former_count; i++) {
        if (broker->former[i].id == id) {
            return &broker->former[i];
        }
    }
    return NULL;
}

// One that is forgotten counts as having missed every message.
static struct former_peer *add_former(struct broker *broker, uint64_t id) {
    if (broker->former_count == MOST_FORMER_PEERS) {
        memmove(broker->former, broker->former + 1,
                --broker->former_count * sizeof *broker->former);
    }
    broker->former = must_realloc(broker->former, ++broker->former_count * sizeof *broker->former);
    broker->former[broker->former_count - 1] = (struct former_peer){.id = id};
    return &broker->former[broker->former_count - 1];
}

// A fenced peer is out of the cluster, so messages are acknowledged without it. After a failure
// nobody knows which side is, and they get an error.
void broker_channel_ended(struct broker *broker, struct channel *channel) {
    size_t place = peers_place_of(broker, channel);
    struct port *peer = broker->ports[place];
    broker->ports[place] = broker->ports[--broker->port_count];
    bool waives = channel->state == CHANNEL_FENCED;
    struct former_peer *former = find_former(broker, channel->peer_id);
    former = former ? former : add_former(broker, channel->peer_id);
    former->may_be_unaware |= waives && peer->deaths != broker->turn->view->deaths;
    // Until it has answered the welcome, it may not have heard what it missed before.
    if (peer->welcome_bytes && (!peer->has_missed || peer->done_bytes >= peer->welcome_bytes)) {
        bool lacks_some = waives && peer->done_bytes < peer->published_bytes;
        former->published = broker->bus->published - lacks_some;
    }
    if (!peer->has_left) {
        tell_workers(broker, POST_DOUBT);
    }
    // After a stall, that peer may have gone on without this node, and will never say so.
    if (!broker->is_serving) {
        tell_workers(broker, POST_GAP);
    }
    broker_end_port(broker, peer, waives);
    broker->due_ms = 0;
}

// From here on the peer gets all that it listens to.
static void welcome(struct broker *broker, struct port *peer) {
    const struct former_peer *former = find_former(broker, peer->channel->peer_id);
    peer->has_missed = broker->bus->published != (former ? former->published : 0);
    port_send(peer,
              &(struct post){.kind = POST_WELCOME,
                             .number = (former ? WELCOME_AGAIN : 0) |
                                       (peer->has_missed ? WELCOME_MISSED : 0),
                             .origin = (uint64_t)(broker->turn->now_ms - broker->published_ms)});
    peer->welcome_bytes = port_position(peer);
}

// Whether it may have had any so long ago. The time of the way here only makes that more likely.
static bool had_subscribers(const struct broker *broker, uint64_t ago_ms) {
    return broker->first_synced_ms &&
           ago_ms - ago_ms / DRIFT_SHARE <=
               (uint64_t)(broker->turn->now_ms - broker->first_synced_ms) + 1;
}

void peers_note_subscription(struct broker *broker) {
    for (size_t i = 0; i < broker->former_count; i++) {
        struct former_peer *former = &broker->former[i];
        if (former->may_be_unaware && !former->subscribed_ms) {
            former->subscribed_ms = broker->turn->now_ms;
        }
    }
}

// A peer that took the session for live has published past the subscriptions that were acknowledged
// without it, and cannot know that. The time of the welcome's way here errs on the safe side.
static bool was_passed_by(const struct broker *broker, const struct former_peer *former,
                          uint64_t ago_ms) {
    return former->subscribed_ms &&
           ago_ms < (uint64_t)(broker->turn->now_ms - former->subscribed_ms);
}

static void take_welcome(struct broker *broker, const struct port *peer, const struct post *post) {
    struct former_peer *former = find_former(broker, peer->channel->peer_id);
    if ((post->number & WELCOME_MISSED && had_subscribers(broker, post->origin)) ||
        (former && was_passed_by(broker, former, post->origin))) {
        tell_workers(broker, POST_GAP);
    }
    if (post->number & WELCOME_AGAIN) {
        tell_workers(broker, POST_DOUBT);
    }
    if (former) {
        former->may_be_unaware = false;
        former->subscribed_ms = 0;
    }
}

void peers_take(struct broker *broker, struct port *peer, const struct post *post) {
    switch (post->kind) {
    case POST_MARK:
        peer->has_asked = true;
        peer->asked = (struct post){POST_DONE, .number = post->number, .origin = post->origin};
        break;
    case POST_DONE:
        port_take_done(peer, post, broker->turn->now_ms);
        break;
    case POST_GREETED:
        welcome(broker, peer);
        break;
    case POST_WELCOME:
        take_welcome(broker, peer, post);
        break;
    case POST_FAREWELL:
        peer->has_left = post->number != 0;
        break;
    case POST_DOUBT:
        tell_workers(broker, POST_DOUBT);
        break;
    default:
        break;
    }
}

// A peer's mark, while it waits for this node's workers.
struct answer_to_mark {
    struct port_waiter waiter;
    struct broker *broker;
    uint64_t session;
    struct post done;
};

static void answer_mark(struct port_waiter *waiter) {
    struct answer_to_mark *answer = CONTAINER_OF(waiter, struct answer_to_mark, waiter);
    BROKER_EACH_PEER(peer, answer->broker) {
        if (peer->channel->session == answer->session) {
            post_put(&peer->posts, &answer->done);
        }
    }
    free(answer);
}

// The inbox has been read since the mark came, so the answer follows the news of every write that
// was acknowledged before the mark was sent.
static void take_up_mark(struct broker *broker, struct port *peer) {
    struct answer_to_mark *answer = must_calloc(1, sizeof *answer);
    *answer = (struct answer_to_mark){
        {.finish = answer_mark}, broker, peer->channel->session, peer->asked};
    peer->has_asked = false;
    BROKER_EACH_WORKER(worker, broker) {
        if (worker->wants_mark || worker->done_bytes < worker->sent_bytes) {
            port_await(worker, &answer->waiter);
        }
    }
    if (!answer->waiter.due) {
        answer_mark(&answer->waiter);
    }
}

// Returns whether it is late.
static bool watch(struct broker *broker, struct port *peer) {
    int64_t now_ms = broker->turn->now_ms;
    peer->wants_mark |= now_ms >= peer->pinged_ms + PING_MS;
    broker_due(broker, (peer->wants_mark ? now_ms : peer->pinged_ms) + PING_MS);
    broker_due(broker, peer->heard_ms + LATE_MS);
    return now_ms >= peer->heard_ms + LATE_MS;
}

void peers_tick(struct broker *broker) {
    const struct topic *tracking = topics_find(&broker->topics, TOPIC_TRACKING, bytes_of(NULL, 0));
    bool is_tracking = broker_own_count(broker, tracking) > 0;
    bool starts_afresh = is_tracking && !broker->was_tracking;
    bool is_late = false;
    BROKER_EACH_PEER(peer, broker) {
        if (!channel_is_paused(peer->channel)) {
            peer->deaths = broker->turn->view->deaths;
        }
        if (peer->has_asked) {
            take_up_mark(broker, peer);
        }
        if (broker->is_drained != broker->has_said_farewell) {
            port_send(peer, &(struct post){.kind = POST_FAREWELL, .number = broker->is_drained});
        }
        peer->heard_ms = starts_afresh ? broker->turn->now_ms : peer->heard_ms;
        is_late |= is_tracking && !peer->has_left && watch(broker, peer);
    }
    broker->was_tracking = is_tracking;
    broker->has_said_farewell = broker->is_drained;
    if (is_late) {
        // What clients cache after this, they have read after this.
        tell_workers(broker, POST_DOUBT);
        BROKER_EACH_PEER(peer, broker) {
            peer->heard_ms = broker->turn->now_ms;
        }
    }
}
