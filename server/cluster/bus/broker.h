// A node's one broker, on worker 0. It knows how many listen to each topic on each of the node's
// workers and on each peer, and sends a post only where somebody does.
//
//   broker.c    takes posts, and routes messages
//   peers.c     starts and ends sessions, and finds out when something may have been missed
//   requests.c  runs the clients' operations
#pragma once

#include "server/cluster/base/turn.h"
#include "server/cluster/bus/port.h"

// A peer whose session has ended.
struct former_peer {
    uint64_t id;
    uint64_t published; // the node's count of messages up to which that peer has missed none
    // Since its last welcome.
    bool may_be_unaware;   // it was fenced, and had not said that it was going
    int64_t subscribed_ms; // when a subscription was first acknowledged without it, or 0
};

struct broker {
    struct bus *bus;
    struct turn *turn;
    // Its worker sets these in each turn.
    bool is_serving, is_upgrading, is_drained;

    struct topics topics;
    struct port **ports; // the workers', by index, and then the peers'
    size_t port_count;
    struct buf taken; // from the inbox
    uint64_t routed;  // messages so far
    int64_t due_ms;   // until then it has nothing to do, unless a post comes

    // peers.c
    struct former_peer *former; // the oldest first
    size_t former_count;
    uint64_t deaths; // as in the view at the last tick
    bool was_tracking, has_said_farewell;

    // requests.c
    struct list queued, started;
    int64_t published_ms;    // of the last message
    int64_t first_synced_ms; // no subscription was acknowledged here before this; or 0
};

void broker_init(struct broker *broker, struct bus *bus, struct turn *turn);

// It does not touch the clients' unfinished operations. Call it before channels_free.
void broker_free(struct broker *broker);

// For struct channel_events, of a channel 0.
void broker_channel_opened(struct broker *broker, struct channel *channel);
void broker_channel_ended(struct broker *broker, struct channel *channel);
bool broker_take_posts(struct broker *broker, struct channel *channel, struct bytes input,
                       struct wire_reader *rest);

// Call in each turn, before channels_flush.
void broker_tick(struct broker *broker);

// The rest is only for this folder.

#define BROKER_EACH_WORKER(each, broker)                                                           \
    for (struct port **at = (broker)->ports, *each;                                                \
         at < (broker)->ports + (broker)->bus->config->worker_count && (each = *at); at++)

#define BROKER_EACH_PEER(each, broker)                                                             \
    for (struct port **at = (broker)->ports + (broker)->bus->config->worker_count, *each;          \
         at < (broker)->ports + (broker)->port_count && (each = *at); at++)

// Sends a message where it is wanted, and returns how many subscribers that is. `waiter` may be
// NULL.
uint64_t broker_route(struct broker *broker, const struct post *message,
                      struct port_waiter *waiter);

// How many of this node's subscribers a topic has. Accepts NULL.
uint64_t broker_own_count(const struct broker *broker, const struct topic *topic);

// Frees a port that is no longer in `ports`: see port_end.
void broker_end_port(struct broker *broker, struct port *port, bool waives);

static inline void broker_due(struct broker *broker, int64_t when_ms) {
    broker->due_ms = when_ms < broker->due_ms ? when_ms : broker->due_ms;
}

// peers.c
size_t peers_place_of(const struct broker *broker, const struct channel *channel); // in `ports`
void peers_take(struct broker *broker, struct port *peer, const struct post *post);
void peers_note_subscription(struct broker *broker); // as it is acknowledged
void peers_tick(struct broker *broker);

// requests.c
void requests_add(struct broker *broker, const struct post *post);
void requests_tick(struct broker *broker);
void requests_forget(struct broker *broker); // with no answer
