// Takes posts from the node's threads and from peers, and routes messages.
#include "server/cluster/bus/broker.h"

#include "common/util.h"

enum {
    // With this much on its way to a port, news of changed keys is left out. Published messages
    // never are: their senders wait instead.
    MOST_NEWS_BYTES = 16 * 1024 * 1024
};

void broker_init(struct broker *broker, struct bus *bus, struct turn *turn) {
    *broker = (struct broker){.bus = bus, .turn = turn, .port_count = bus->config->worker_count};
    topics_init(&broker->topics, bus->config->seed);
    list_init(&broker->queued);
    list_init(&broker->started);
    broker->ports = must_calloc(broker->port_count, sizeof(struct port *));
    for (unsigned i = 0; i < broker->port_count; i++) {
        broker->ports[i] = must_calloc(1, sizeof(struct port));
        port_init(broker->ports[i], NULL, i);
    }
}

void broker_end_port(struct broker *broker, struct port *port, bool waives) {
    for (size_t kind = 0; kind < TOPIC_KINDS; kind++) {
        LIST_EACH(link, &port->member.interests[kind]) {
            const struct topic *topic = CONTAINER_OF(link, struct interest, in_member)->topic;
            topics_set(&broker->topics, topic->kind, topic_name(topic), &port->member, 0);
        }
    }
    port_end(port, waives);
    free(port);
}

void broker_free(struct broker *broker) {
    requests_forget(broker);
    while (broker->port_count) {
        broker_end_port(broker, broker->ports[--broker->port_count], true);
    }
    free(broker->ports);
    free(broker->former);
    buf_free(&broker->taken);
}

static struct port *port_of(const struct interest *interest) {
    return CONTAINER_OF(interest->member, struct port, member);
}

uint64_t broker_own_count(const struct broker *broker, const struct topic *topic) {
    uint64_t count = 0;
    BROKER_EACH_WORKER(worker, broker) {
        const struct interest *own = topics_find_interest(&broker->topics, topic, &worker->member);
        count += own ? own->count : 0;
    }
    return count;
}

static void take_interest(struct broker *broker, struct port *port, const struct post *post) {
    topics_set(&broker->topics, post->topic_kind, post->name, &port->member, post->number);
    if (port->channel) {
        return;
    }
    struct post own = {.kind = POST_INTEREST, .topic_kind = post->topic_kind, .name = post->name};
    own.number = broker_own_count(broker, topics_find(&broker->topics, own.topic_kind, own.name));
    BROKER_EACH_PEER(peer, broker) {
        port_send(peer, &own);
    }
}

struct routing {
    struct broker *broker;
    const struct post *message;
    struct port_waiter *waiter;
    bool stays_here; // it came from a peer, or is for this node
    uint64_t subscribers;
};

static void send_message(struct port *port, const struct post *message) {
    bool is_news = message->topic_kind != TOPIC_CHANNEL && message->topic_kind != TOPIC_SHARD;
    port->owes_doubt |= is_news && port_backlog_bytes(port) > MOST_NEWS_BYTES;
    if (!is_news || !port->owes_doubt) {
        port_send(port, message);
    }
}

static void send_to_members(void *context, struct topic *topic) {
    struct routing *routing = context;
    routing->subscribers += topic->count;
    LIST_EACH(link, &topic->interests) {
        struct port *port = port_of(CONTAINER_OF(link, struct interest, in_topic));
        if (port->last_routed == routing->broker->routed ||
            (port->channel && routing->stays_here)) {
            continue;
        }
        port->last_routed = routing->broker->routed;
        send_message(port, routing->message);
        if (routing->waiter) {
            port_charge(port, topics_match_work(&routing->broker->topics, routing->message->name));
            port_await(port, routing->waiter);
            port->published_bytes = port_position(port);
        }
    }
}

static uint64_t route(struct routing routing) {
    const struct post *message = routing.message;
    routing.broker->routed++;
    // Only a worker knows which keys its subscribers have read.
    bool is_key = message->topic_kind == TOPIC_KEY;
    topics_match(&routing.broker->topics, is_key ? TOPIC_TRACKING : message->topic_kind,
                 is_key ? bytes_of(NULL, 0) : message->name, send_to_members, &routing);
    return routing.subscribers;
}

uint64_t broker_route(struct broker *broker, const struct post *message,
                      struct port_waiter *waiter) {
    return route((struct routing){.broker = broker, .message = message, .waiter = waiter});
}

static void route_here(struct broker *broker, const struct post *message) {
    route((struct routing){.broker = broker, .message = message, .stays_here = true});
}

// A reader that has no session misses this, and doubts everything once it has one again.
static void tell_reader(struct broker *broker, struct post *change) {
    uint64_t reader = change->number;
    change->number = 0;
    if (reader == broker->bus->config->id) {
        route_here(broker, change);
    }
    BROKER_EACH_PEER(peer, broker) {
        if (peer->channel->peer_id == reader) {
            send_message(peer, change);
        }
    }
}

static void take_own(struct broker *broker, struct post *post) {
    struct port *worker = broker->ports[post->worker];
    if (post->kind == POST_INTEREST) {
        take_interest(broker, worker, post);
    } else if (post->kind == POST_DONE) {
        port_take_done(worker, post, broker->turn->now_ms);
    } else if (post->kind == POST_REQUEST) {
        requests_add(broker, post);
    } else if (post->topic_kind == TOPIC_KEY) {
        tell_reader(broker, post);
    } else if (!broker_route(broker, post, NULL) && post->topic_kind == TOPIC_INBOX) {
        port_send(worker, &(struct post){.topic_kind = TOPIC_UNHEARD, .name = post->name});
    }
}

// What a later release may send is skipped.
static void take_from_peer(struct broker *broker, struct port *peer, const struct post *post) {
    if (post->topic_kind >= TOPIC_UNHEARD) {
        return;
    }
    if (post->kind == POST_MESSAGE) {
        route_here(broker, post);
    } else if (post->kind != POST_INTEREST) {
        peers_take(broker, peer, post);
    } else if (post->topic_kind != TOPIC_PREFIX || post->name.size <= TOPIC_MAX_PREFIX_BYTES) {
        take_interest(broker, peer, post);
    }
}

bool broker_take_posts(struct broker *broker, struct channel *channel, struct bytes input,
                       struct wire_reader *rest) {
    struct port *peer = broker->ports[peers_place_of(broker, channel)];
    broker->due_ms = 0;
    do {
        struct post post;
        if (!post_read(input, &post)) {
            return false;
        }
        take_from_peer(broker, peer, &post);
    } while (frame_next_is(rest, FRAME_POST, &input));
    return true;
}

// Before any mark is answered: a subscription must be in force by then.
static void show_interests(struct broker *broker) {
    struct bus *bus = broker->bus;
    const size_t *counts = broker->topics.counts;
    // Every write reads these, so they are not written in vain.
    if (bus->has_prefixes != (counts[TOPIC_PREFIX] > 0)) {
        bus->has_prefixes = counts[TOPIC_PREFIX] > 0;
    }
    if (bus->has_trackers != (counts[TOPIC_TRACKING] > 0)) {
        bus->has_trackers = counts[TOPIC_TRACKING] > 0;
    }
    for (size_t kind = 0; kind < TOPIC_KINDS; kind++) {
        atomic_store_explicit(&bus->topic_counts[kind], counts[kind], memory_order_relaxed);
    }
}

static void flush(struct broker *broker, struct port *port) {
    if (port->owes_doubt && port_backlog_bytes(port) <= MOST_NEWS_BYTES / 2) {
        port->owes_doubt = false;
        port_send(port, &(struct post){.kind = POST_DOUBT});
    }
    port_flush(port, broker->bus, broker->turn->now_ms);
}

void broker_tick(struct broker *broker) {
    struct bus *bus = broker->bus;
    uint64_t deaths = broker->turn->view ? broker->turn->view->deaths : 0;
    bool has_posts = mailbox_take(&bus->inbox, &broker->taken);
    if (has_posts || bus->flush_causes || broker->turn->now_ms >= broker->due_ms ||
        broker->is_drained != broker->has_said_farewell || deaths != broker->deaths) {
        broker->deaths = deaths;
        broker->due_ms = INT64_MAX;
        struct post post;
        for (struct bytes posts = buf_bytes(&broker->taken); post_next(&posts, &post);) {
            take_own(broker, &post);
        }
        broker->taken.size = 0;
        post = (struct post){.topic_kind = TOPIC_TRACKING,
                             .number = atomic_exchange(&bus->flush_causes, 0)};
        if (post.number) {
            broker_route(broker, &post, NULL);
        }
        show_interests(broker);
        peers_tick(broker);
        requests_tick(broker);
        for (size_t i = 0; i < broker->port_count; i++) {
            flush(broker, broker->ports[i]);
        }
    }
    turn_due(broker->turn, broker->due_ms);
}
