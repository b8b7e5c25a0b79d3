// Publish and subscribe, over the whole cluster.
#include "common/wire.h"
#include "server/command/glob.h"
#include "server/protocol/limits.h"
#include "server/protocol/resp/cluster_map.h"
#include "server/protocol/resp/listening.h"
#include "server/protocol/resp/redirect.h"

static enum topic_kind kind_of(const struct command *command) {
    return (enum topic_kind)command->spec->variant;
}

// Replies with an error if it returns false.
static bool check_names(struct command *command, enum topic_kind kind, size_t first, size_t end) {
    size_t most_bytes = kind == TOPIC_PATTERN ? GLOB_MAX_PATTERN_BYTES : LIMIT_KEY_BYTES;
    for (size_t i = first; i < end; i++) {
        if (command->args[i].size > most_bytes) {
            command_error(command, "ERR a %s may have at most %zu bytes",
                          kind == TOPIC_PATTERN ? "pattern" : "channel's name", most_bytes);
            return false;
        }
    }
    return true;
}

// `name` is NULL if there was nothing to unsubscribe from.
static void put_confirmation(struct command *command, const struct bytes *name) {
    const struct subscriber *subscriber = listening_subscriber(command);
    size_t shards = subscriber_count(subscriber, TOPIC_SHARD);
    struct buf *out = &command->request->text;
    resp_put_header(out, command->resp3 ? '>' : '*', 3);
    resp_put_text(out, command->spec->name);
    if (name) {
        resp_put_bulk(out, *name);
    } else {
        resp_put_null(out, command->resp3);
    }
    resp_put_integer(out, (int64_t)(kind_of(command) == TOPIC_SHARD
                                        ? shards
                                        : listening_subscriptions(command->client) - shards));
}

static void note_subscriptions(struct session *session) {
    struct client *client = session->state;
    bool is_subscribed = listening_subscriptions(client) > 0;
    counters_subtract(session->server->counters, COUNTER_SUBSCRIBERS, session->is_subscribed);
    counters_add(session->server->counters, COUNTER_SUBSCRIBERS, is_subscribed);
    session->is_subscribed = is_subscribed;
    client->listening.is_confirmed &= is_subscribed;
    client->listening.takes_invalidations &= is_subscribed;
    listening_update_tracking(client);
}

// The confirmations wait in the request's text until every node knows.
static bool start_change(struct command *command) {
    struct op *sync = command_ops(command, 1);
    if (sync) {
        sync->kind = OP_SYNC_TOPICS;
    }
    return sync != NULL;
}

void resp_subscribe(struct command *command) {
    struct subscriber *subscriber = listening_subscriber(command);
    if (!check_names(command, kind_of(command), 1, command->count) || !start_change(command)) {
        return;
    }
    // So that the first, if it fails, can leave the connection as it was.
    command->request->barrier = !listening_subscriptions(command->client);
    if (command->request->barrier && command->session->on_cluster_port) {
        command->client->listening.map_ms = command->session->server->cluster_map->changed_ms;
    }
    for (const struct bytes *name = command->args + 1; name < command->args + command->count;
         name++) {
        if (!subscriber_add(subscriber, kind_of(command), *name)) {
            resp_put_error(&command->request->text,
                           "ERR this node's clients may subscribe to at most %d patterns, and to "
                           "%d MiB in all",
                           TOPICS_MAX_PATTERNS, TOPICS_MAX_BYTES >> 20);
            break;
        }
        put_confirmation(command, name);
        if (bytes_equal(*name, bytes_of_text(INVALIDATION_CHANNEL))) {
            command->client->listening.takes_invalidations = true;
            listening_open_inbox(command);
        }
    }
    note_subscriptions(command->session);
}

void resp_reply_unsubscribed(const struct answer *answer) {
    buf_append_bytes(answer->out, buf_bytes(&answer->request->text));
    answer->out->failed |= answer->request->text.failed;
}

void resp_reply_subscribed(const struct answer *answer) {
    struct listening *listening = &((struct client *)answer->session->state)->listening;
    if (answer->ops->result.status == OP_OK) {
        listening->is_confirmed = answer->session->is_subscribed;
        resp_reply_unsubscribed(answer);
        return;
    }
    resp_put_failure(answer->out, answer->ops, false);
    if (answer->request->barrier) {
        subscriber_remove_all(listening->subscriber, (enum topic_kind)answer->spec->variant);
        note_subscriptions(answer->session);
    } else {
        session_hang_up(answer->session, "its subscription did not reach every node");
    }
}

static void unsubscribe_one(void *context, struct bytes name) {
    struct command *command = context;
    struct buf copy = {0}; // `name` may go with the subscription
    buf_must_reserve(&copy, name.size);
    buf_append_bytes(&copy, name);
    name = buf_bytes(&copy);
    subscriber_remove(listening_subscriber(command), kind_of(command), name);
    put_confirmation(command, &name);
    buf_free(&copy);
}

void resp_unsubscribe(struct command *command) {
    struct subscriber *subscriber = listening_subscriber(command);
    if (!start_change(command)) {
        return;
    }
    for (size_t i = 1; i < command->count; i++) {
        unsubscribe_one(command, command->args[i]);
    }
    if (command->count == 1 && !subscriber_count(subscriber, kind_of(command))) {
        put_confirmation(command, NULL);
    } else if (command->count == 1) {
        subscriber_visit(subscriber, kind_of(command), unsubscribe_one, command);
    }
    note_subscriptions(command->session);
}

static void end_if_moved(void *context, struct bytes name) {
    struct session *session = context;
    const struct client *client = session->state;
    const struct view *view = session->server->cluster_map->view;
    if (cluster_map_node(view, ring_slot_of(name)) == view->self) {
        return;
    }
    struct buf news = {0};
    resp_put_header(&news, client->settings.resp3 ? '>' : '*', 3);
    resp_put_text(&news, "sunsubscribe");
    resp_put_bulk(&news, name);
    subscriber_remove(client->listening.subscriber, TOPIC_SHARD, name);
    resp_put_integer(&news, (int64_t)subscriber_count(client->listening.subscriber, TOPIC_SHARD));
    if (news.failed) {
        session_hang_up(session, "there was no memory for a message to it");
    }
    session_push(session, &(struct push){.head = buf_bytes(&news)});
    buf_free(&news);
}

// Before version 6, node-redis forgets such a channel instead of subscribing elsewhere.
static bool follows_moved_shards(const struct client *client) {
    return !redirect_is_node_redis(client) ||
           strtol(client->settings.library_version, NULL, 10) >= 6;
}

// This node could go on serving them. But a cluster client expects this, and without it would
// subscribe twice, or stay with a node that is leaving.
void pubsub_end_moved_shards(struct session *session) {
    struct client *client = session->state;
    struct listening *listening = &client->listening;
    const struct cluster_map *map = session->server->cluster_map;
    if (session->on_cluster_port && session->is_subscribed && map->is_agreed &&
        listening->map_ms < map->changed_ms && follows_moved_shards(client)) {
        listening->map_ms = map->changed_ms;
        subscriber_visit(listening->subscriber, TOPIC_SHARD, end_if_moved, session);
        note_subscriptions(session);
    }
}

// A message often says that a key has changed, so it waits for the commands before it. The bus
// keeps its own operations in order.
static struct op *bus_ops(struct command *command, enum op_kind kind, size_t count) {
    const struct request *before = command->batch ? NULL : session_newest_request(command->session);
    bool waits = before && !(before->op_count && before->ops->kind == OP_PUBLISH);
    struct op *ops = command_ops(command, count);
    for (size_t i = 0; ops && i < count; i++) {
        ops[i].kind = kind;
        ops[i].number = kind_of(command);
        // A cluster client adds up the answers of all nodes.
        ops[i].options =
            command->session->on_cluster_port && kind != OP_PUBLISH ? OP_OWN_TOPICS : 0;
    }
    if (ops) {
        // An UNSUBSCRIBE takes effect as it is parsed, and must not overtake this either.
        command->request->barrier = waits || (!command->batch && command->session->is_subscribed);
    }
    return ops;
}

void resp_publish(struct command *command) {
    if (command->args[2].size > command->session->server->options->usual_value_bytes) {
        command_error(command, "ERR the message is larger than 1 MiB, or a given --max-value");
        return;
    }
    struct op *op =
        check_names(command, TOPIC_CHANNEL, 1, 2) ? bus_ops(command, OP_PUBLISH, 1) : NULL;
    if (op) {
        op->key.bytes = command->args[1];
        op->value = command->args[2];
    }
}

void resp_pubsub_channels(struct command *command) {
    if (command->count > 3) {
        command_error(
            command,
            "ERR unknown subcommand or wrong number of arguments for '%s'. Try PUBSUB HELP.",
            TEXT_SHOWN(command->args[1]));
        return;
    }
    struct op *op = check_names(command, TOPIC_PATTERN, 2, command->count)
                        ? bus_ops(command, OP_LIST_TOPICS, 1)
                        : NULL;
    if (op) {
        op->options |= OP_WANT_VALUE;
        op->value = command->count == 3 ? command->args[2] : bytes_of_text("*");
    }
}

void resp_reply_channels(const struct answer *answer) {
    resp_put_array(answer->out, (size_t)answer->ops->result.number);
    struct wire_reader reader = wire_read(answer->ops->result.value);
    for (struct wire_field field; wire_next(&reader, &field);) {
        resp_put_bulk(answer->out, field.bytes);
    }
}

void resp_pubsub_numsub(struct command *command) {
    if (command->count == 2) {
        command_constant(command, "*0\r\n");
        return;
    }
    struct op *ops = bus_ops(command, OP_COUNT_SUBSCRIBERS, command->count - 2);
    for (size_t i = 2; ops && i < command->count; i++) {
        ops[i - 2].key.bytes = command->args[i];
    }
}

void resp_reply_numsub(const struct answer *answer) {
    resp_put_array(answer->out, 2 * answer->op_count);
    for (size_t i = 0; i < answer->op_count; i++) {
        resp_put_bulk(answer->out, answer->ops[i].key.bytes);
        resp_put_integer(answer->out, answer->ops[i].result.number);
    }
}

void resp_pubsub_numpat(struct command *command) {
    bus_ops(command, OP_LIST_TOPICS, 1);
}

// All but a large payload.
static void put_message(struct buf *out, const struct notice *notice) {
    bool is_pattern = notice->topic_kind == TOPIC_PATTERN;
    resp_put_array(out, 3 + is_pattern);
    resp_put_text(out, is_pattern                          ? "pmessage"
                       : notice->topic_kind == TOPIC_SHARD ? "smessage"
                                                           : "message");
    if (is_pattern) {
        resp_put_bulk(out, notice->topic);
    }
    resp_put_bulk(out, notice->channel);
    if (notice->holder) {
        resp_put_header(out, '$', (int64_t)notice->payload.size);
    } else {
        resp_put_bulk(out, notice->payload);
    }
}

void pubsub_push_message(struct session *session, const struct notice *notice) {
    struct buf *message = notice->scratch;
    if (!message->size) {
        put_message(message, notice);
    }
    if (message->failed) {
        session_hang_up(session, "there was no memory for a message to it");
        return;
    }
    message->data[0] = ((struct client *)session->state)->settings.resp3 ? '>' : '*';
    struct push push = {.head = buf_bytes(message)};
    if (notice->holder) {
        push =
            (struct push){push.head, notice->payload, bytes_of_text("\r\n"), notice->holder, false};
    }
    session_push(session, &push);
}
