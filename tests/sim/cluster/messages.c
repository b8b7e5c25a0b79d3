// Publishes numbered messages, and writes down who gets each.
#include "tests/sim/cluster/messages.h"

#include "common/util.h"
#include "server/cluster/node_private.h"
#include "tests/sim/cluster/answers.h"
#include "tests/sim/cluster/clients.h"
#include "tests/sim/cluster/process.h"

#include <inttypes.h>

enum {
    CHANNELS = 3,
    BURST = 3,
    MOST_PAUSE_MS = 600,
};

static const char *const NAMES[CHANNELS] = {"c0", "c1", "c2"};
static const char PATTERN[] = "c[12]";

struct message {
    const struct process *publisher;
    unsigned channel;
    uint64_t began;
    int64_t began_ms, acked_ms; // or 0
    int64_t counted;            // by its answer
    uint64_t heard;             // by host, whichever subscriber that had at the time
};

struct member_on_bus {
    struct process *process;
    struct messages *all;

    struct flow publishing;
    unsigned publisher_worker;
    int64_t publish_ms;
    struct op ops[BURST];
    uint32_t numbers[BURST]; // the payloads: places in `sent`
    size_t in_flight;

    struct flow subscribing;
    unsigned subscriber_worker;
    struct subscriber *subscriber;
    struct op sync;
    unsigned channels;  // as bits
    uint64_t confirmed; // the moment, or 0
    int64_t resubscribe_ms;
    bool is_syncing, is_dropped;
    uint32_t last_heard[MAX_HOSTS]; // by the publisher's host
};

struct messages {
    struct buf sent; // struct message; the first is unused
    struct member_on_bus *by_host[MAX_HOSTS];
};

static struct message *message_at(const struct messages *all, size_t number) {
    return (struct message *)all->sent.data + number;
}

static size_t count_of(const struct messages *all) {
    return all->sent.size / sizeof(struct message);
}

static uint32_t add_message(struct messages *all, struct message message) {
    buf_must_reserve(&all->sent, sizeof message);
    buf_append(&all->sent, &message, sizeof message);
    return (uint32_t)count_of(all) - 1;
}

void messages_start(struct world *world) {
    world->messages = world_allocate(world, sizeof *world->messages);
    add_message(world->messages, (struct message){0});
}

void messages_free(struct world *world) {
    if (world->messages) {
        buf_free(&world->messages->sent);
    }
}

// Whether promises 6 and 7 cover this member's clients since then.
static bool is_healthy(const struct member_on_bus *member, int64_t since_ms) {
    const struct world *world = member->process->world;
    return world->history->always_answers && world->history->slowest_ms &&
           !answers_are_excused_on(member->process, since_ms) &&
           !history_during(world->history, WINDOW_PARTITION, since_ms, world->now_ms);
}

static void hear_message(struct member_on_bus *member, const struct notice *notice) {
    struct world *world = member->process->world;
    uint32_t number = 0;
    memcpy(&number, notice->payload.data, sizeof number);
    struct message *message = message_at(member->all, number);
    uint32_t *last = &member->last_heard[message->publisher->host];
    bool is_same_publisher = message_at(member->all, *last)->publisher == message->publisher;
    if (!(member->channels >> message->channel & 1) ||
        message->heard >> member->process->host & 1 || (is_same_publisher && number <= *last)) {
        world_violation(world, "message %u is unasked, repeated or late on n%u at %" PRId64 " ms",
                        number, member->process->host, world->now_ms);
    }
    *last = number;
    message->heard |= UINT64_C(1) << member->process->host;
}

static void hear(void *context, const struct notice *notice) {
    struct member_on_bus *member = context;
    struct world *world = member->process->world;
    if (notice->kind == NOTICE_MESSAGE) {
        hear_message(member, notice);
    } else if (member->confirmed && !member->is_dropped) {
        world_trace(world, "  n%u drops its subscriber", member->process->host);
        member->is_dropped = true;
        struct view *view = node_view(member->process->node);
        if (is_healthy(member, world->now_ms) && view->count > 2) {
            world_violation(world, "a healthy node drops its subscriber: n%u at %" PRId64 " ms",
                            member->process->host, world->now_ms);
        }
        view_release(view);
    }
}

static void on_synced(struct op *op) {
    struct member_on_bus *member = CONTAINER_OF(op->flow, struct member_on_bus, subscribing);
    member->is_syncing = false;
    member->is_dropped = op->result.status != OP_OK;
    member->confirmed = history_moment(member->process->world->history);
    world_trace(member->process->world, "  n%u subscribes: %s", member->process->host,
                op_status_text(op->result.status));
}

static bool is_owed(const struct member_on_bus *member, const struct message *message) {
    return member && member->confirmed && !member->is_dropped && message->acked_ms &&
           message->began > member->confirmed && member->channels >> message->channel & 1;
}

static void check_count(const struct messages *all, const struct message *message) {
    struct world *world = message->publisher->world;
    int64_t reached = 0;
    for (unsigned host = 0; host < world->host_count; host++) {
        reached += is_owed(all->by_host[host], message) && message->heard >> host & 1;
    }
    if (message->counted < reached) {
        world_violation(world, "a message of n%u counts too few subscribers at %" PRId64 " ms",
                        message->publisher->host, world->now_ms);
    }
}

static void on_published(struct op *op) {
    struct member_on_bus *member = CONTAINER_OF(op->flow, struct member_on_bus, publishing);
    struct world *world = member->process->world;
    const struct op *publish = op + op->group_rest;
    uint32_t number = member->numbers[publish - member->ops];
    struct message *message = message_at(member->all, number);
    member->in_flight--;
    world_trace(world, "  n%u publishes %u on %s since %" PRId64 ": %.40s", member->process->host,
                number, NAMES[message->channel], message->began_ms,
                op_status_text(publish->result.status));
    if (publish->result.status == OP_OK) {
        message->acked_ms = world->now_ms;
        // A transaction counts before it sends.
        message->counted = op->group_rest ? INT64_MAX : publish->result.number;
        check_count(member->all, message);
    } else if (is_healthy(member, message->began_ms)) {
        world_violation(world, "publishing fails through n%u at %" PRId64 " ms: %.40s",
                        member->process->host, world->now_ms,
                        op_status_text(publish->result.status));
    }
}

static void publish(struct member_on_bus *member, struct cluster_worker *cluster) {
    struct world *world = member->process->world;
    bool is_transaction = world_chance(world, 10);
    size_t count = is_transaction ? 2 : (size_t)world_between(world, 1, BURST);
    struct op *heads[BURST];
    for (size_t i = is_transaction; i < count; i++) {
        unsigned channel = (unsigned)world_between(world, 0, CHANNELS - 1);
        member->numbers[i] = add_message(
            member->all, (struct message){member->process, channel, history_moment(world->history),
                                          .began_ms = world->now_ms});
        member->ops[i] = (struct op){.kind = OP_PUBLISH,
                                     .key.bytes = bytes_of_text(NAMES[channel]),
                                     .value = bytes_of(&member->numbers[i], sizeof(uint32_t)),
                                     .flow = &member->publishing};
        heads[i] = &member->ops[i];
    }
    if (is_transaction) {
        member->ops[0] = (struct op){.kind = OP_CHECK,
                                     .key.bytes = bytes_of_text("beside a message"),
                                     .group_rest = 1,
                                     .flow = &member->publishing};
        heads[0] = member->ops;
    }
    member->in_flight = is_transaction ? 1 : count;
    cluster_submit(cluster, heads, member->in_flight);
}

static void subscribe(struct member_on_bus *member, struct cluster_worker *cluster) {
    struct world *world = member->process->world;
    unsigned channel = (unsigned)world_between(world, 0, CHANNELS);
    subscriber_free(member->subscriber);
    member->subscriber = cluster_new_subscriber(cluster, hear, member);
    member->channels = channel == CHANNELS ? 6 : 1U << channel;
    subscriber_add(member->subscriber, channel == CHANNELS ? TOPIC_PATTERN : TOPIC_CHANNEL,
                   bytes_of_text(channel == CHANNELS ? PATTERN : NAMES[channel]));
    member->confirmed = 0;
    member->is_dropped = false;
    member->is_syncing = true;
    member->resubscribe_ms = world->now_ms + world_between(world, 0, 8000);
    member->sync = (struct op){.kind = OP_SYNC_TOPICS, .flow = &member->subscribing};
    cluster_submit(cluster, (struct op *[]){&member->sync}, 1);
}

// Nobody is left to tell of what was acknowledged on a side that has died since.
static bool may_be_forgotten(const struct world *world, const struct message *message) {
    return !message->publisher->node &&
           (history_during(world->history, WINDOW_PARTITION, message->began_ms,
                           message->acked_ms) ||
            history_during(world->history, WINDOW_LOSS, message->began_ms, message->acked_ms));
}

// Returns 0 if there is none.
static size_t first_missed(const struct member_on_bus *member) {
    const struct messages *all = member->all;
    size_t missed = 0;
    for (size_t number = count_of(all) - 1; message_at(all, number)->began > member->confirmed;
         number--) {
        const struct message *message = message_at(all, number);
        if (is_owed(member, message) && !(message->heard >> member->process->host & 1) &&
            !may_be_forgotten(member->process->world, message)) {
            missed = number;
        }
    }
    return missed;
}

static struct member_on_bus *member_of(struct process *process) {
    struct world *world = process->world;
    struct member_on_bus **place = &world->messages->by_host[process->host];
    if (!*place) {
        *place = world_allocate(world, sizeof **place);
        **place = (struct member_on_bus){
            .process = process,
            .all = world->messages,
            .publishing.done = on_published,
            .publisher_worker = (unsigned)world_between(world, 0, process->self.workers - 1),
            .subscribing.done = on_synced,
            .subscriber_worker = (unsigned)world_between(world, 0, process->self.workers - 1)};
    }
    return *place;
}

void messages_turn(struct thread *thread) {
    struct process *process = thread->process;
    struct world *world = process->world;
    if (!world->messages || !clients_pace_ms(world) || process->leaving ||
        world->hosts[process->host].shunned) {
        return;
    }
    struct member_on_bus *member = member_of(process);
    if (thread->index == member->publisher_worker && !member->in_flight &&
        world->now_ms >= member->publish_ms) {
        member->publish_ms = world->now_ms + world_between(world, 0, MOST_PAUSE_MS);
        publish(member, thread->cluster);
    }
    // One that has missed something stays, so that the check finds it if it is never told.
    if (thread->index == member->subscriber_worker && !member->is_syncing &&
        world->now_ms >= member->resubscribe_ms) {
        member->resubscribe_ms = world->now_ms + MOST_PAUSE_MS;
        if (!member->subscriber || !first_missed(member)) {
            subscribe(member, thread->cluster);
        }
    }
}

void messages_abandon(struct process *process) {
    struct messages *all = process->world->messages;
    if (all && all->by_host[process->host]) {
        subscriber_free(all->by_host[process->host]->subscriber);
        all->by_host[process->host] = NULL;
    }
}

void messages_check(struct world *world) {
    for (unsigned host = 0; world->messages && host < world->host_count; host++) {
        const struct member_on_bus *member = world->messages->by_host[host];
        // A worker that has not run since may yet find the news.
        bool is_told = member && member->confirmed &&
                       !endpoint_has_posts(
                           &member->process->threads[member->subscriber_worker].cluster->endpoint);
        size_t missed = is_told ? first_missed(member) : 0;
        if (missed) {
            world_violation(world, "missed message: %zu on n%u, unnoticed at %" PRId64 " ms",
                            missed, host, world->now_ms);
        }
    }
}
