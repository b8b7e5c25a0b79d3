// Runs the operations whose target is OP_ON_BUS, in the order in which they come.
//
// An operation is the broker's from its POST_REQUEST to its POST_ANSWER. Its own worker does not
// look at its result meanwhile.
#include "server/cluster/bus/broker.h"

#include "common/util.h"
#include "common/wire.h"
#include "server/command/glob.h"
#include "server/command/op_table.h"

enum {
    // Publishers wait while a port has this much on its way. Slow clients do not add to it.
    WINDOW_BYTES = 4 * 1024 * 1024,
    // What starting requests may cost in one turn, and one alone: see topics_match_work.
    TURN_WORK = 1000 * 1000,
    MOST_WORK = 12 * TURN_WORK,
    REQUEST_WORK = 64,
    RETRY_MS = 10,
};

struct bus_request {
    struct port_waiter waiter;
    struct list link; // in `queued` or `started`, until it is answered
    struct broker *broker;
    struct op *op; // NULL once it is answered
    unsigned worker;
    int64_t posted_ms;
};

// Accepts a NULL topic.
static uint64_t count_for(const struct broker *broker, const struct op *op,
                          const struct topic *topic) {
    if (op->options & OP_OWN_TOPICS) {
        return broker_own_count(broker, topic);
    }
    return topic ? topic->count : 0;
}

static void answer(struct bus_request *request, enum op_status status) {
    struct op *op = request->op;
    if (op && (op->kind == OP_COUNT_SUBSCRIBERS || op->kind == OP_SYNC_TOPICS)) {
        const struct topic *topic =
            topics_find(&request->broker->topics, (enum topic_kind)op->number, op->key.bytes);
        op->result.number = (int64_t)count_for(request->broker, op, topic);
    }
    if (op && op->kind == OP_SYNC_TOPICS && status == OP_OK) {
        peers_note_subscription(request->broker);
    }
    if (op) {
        op->result.status = status;
        post_put(&request->broker->ports[request->worker]->posts,
                 &(struct post){.kind = POST_ANSWER, .number = (uintptr_t)op});
    }
    request->op = NULL;
    list_remove(&request->link);
    if (!request->waiter.due) {
        free(request);
    }
}

static void finish(struct port_waiter *waiter) {
    struct bus_request *request = CONTAINER_OF(waiter, struct bus_request, waiter);
    if (waiter->has_failed && request->op && request->op->kind == OP_SYNC_TOPICS) {
        waiter->has_failed = false; // the next session's greeting has the topics
        list_remove(&request->link);
        list_append(&request->broker->queued, &request->link);
    } else {
        answer(request, waiter->has_failed ? OP_OUTCOME_UNKNOWN : OP_OK);
    }
}

void requests_add(struct broker *broker, const struct post *post) {
    struct bus_request *request = must_calloc(1, sizeof *request);
    *request = (struct bus_request){.waiter.finish = finish,
                                    .broker = broker,
                                    .op = (struct op *)(uintptr_t)post->number,
                                    .worker = post->worker,
                                    .posted_ms = (int64_t)post->origin};
    list_append(&broker->queued, &request->link);
}

static void add_count(void *total, struct topic *topic) {
    *(int64_t *)total += (int64_t)topic->count;
}

static enum op_status publish(struct bus_request *request) {
    struct broker *broker = request->broker;
    struct op *op = request->op;
    struct post message = {POST_MESSAGE, (enum topic_kind)op->number, op->key.bytes,
                           .payload = op->value};
    if (op->options & OP_PEEK) {
        topics_match(&broker->topics, message.topic_kind, message.name, add_count,
                     &op->result.number);
    } else {
        tally_add(&broker->bus->published, 1);
        broker->published_ms = broker->turn->now_ms;
        op->result.number = (int64_t)broker_route(broker, &message, &request->waiter);
    }
    return OP_OK;
}

static enum op_status list_topics(const struct broker *broker, struct op *op) {
    bool wants_names = op->options & OP_WANT_VALUE;
    struct glob *glob = glob_new(wants_names ? op->value : bytes_of_text("*"), false);
    struct buf names = {.failed = !glob};
    LIST_EACH(link, &broker->topics.of_kind[op->number]) {
        const struct topic *topic = CONTAINER_OF(link, struct topic, of_kind);
        if (names.failed || names.size > OP_MAX_REPLY_BYTES || !count_for(broker, op, topic) ||
            !glob_matches(glob, topic_name(topic))) {
            continue;
        }
        op->result.number++;
        uint8_t *at = wants_names ? buf_reserve(&names, WIRE_FIELD_MAX_BYTES) : NULL;
        if (at) {
            names.size = (size_t)(wire_put_header(at, 1, topic->name_bytes) - names.data);
            buf_append_bytes(&names, topic_name(topic));
        }
    }
    free(glob);
    enum op_status status = names.size > OP_MAX_REPLY_BYTES ? OP_REPLY_TOO_LARGE : OP_OK;
    op->result.holder = status || names.failed ? NULL : blob_adopt(names.data, names.size);
    if (!op->result.holder) {
        buf_free(&names);
        return status ? status : OP_NO_MEMORY;
    }
    op->result.value = bytes_of(op->result.holder->data, names.size);
    return OP_OK;
}

// Returns its cost.
static size_t start(struct bus_request *request) {
    struct broker *broker = request->broker;
    const struct topics *topics = &broker->topics;
    struct op *op = request->op;
    enum op_status status = OP_OK;
    size_t work = REQUEST_WORK;
    if (op->kind == OP_PUBLISH) {
        work += op->number == TOPIC_CHANNEL ? topics_match_work(topics, op->key.bytes) : 0;
        status = work > MOST_WORK ? OP_CHANNEL_TOO_LONG : publish(request);
    } else if (op->kind == OP_SYNC_TOPICS) {
        broker->first_synced_ms =
            broker->first_synced_ms ? broker->first_synced_ms : broker->turn->now_ms;
        BROKER_EACH_PEER(peer, broker) {
            port_await(peer, &request->waiter);
        }
    } else if (op->kind == OP_LIST_TOPICS) {
        status = list_topics(broker, op);
        work += REQUEST_WORK * topics->counts[op->number];
    }
    if (request->waiter.due) {
        list_remove(&request->link);
        list_append(&broker->started, &request->link);
    } else {
        answer(request, status);
    }
    return work;
}

static enum op_status why_stopped(const struct broker *broker) {
    if (turn_is_cut_off(broker->turn)) {
        return turn_is_aside(broker->turn) ? OP_SET_ASIDE : OP_NO_QUORUM;
    }
    return broker->is_upgrading ? OP_UPGRADING : OP_OK;
}

static void fail_overdue(struct broker *broker, struct list *requests) {
    enum op_status stopped = why_stopped(broker);
    LIST_EACH(link, requests) {
        struct bus_request *request = CONTAINER_OF(link, struct bus_request, link);
        int64_t deadline_ms = request->posted_ms + broker->bus->config->request_timeout_ms;
        if (!stopped && broker->turn->now_ms < deadline_ms) {
            return;
        }
        bool was_sent = request->waiter.due && request->op->kind == OP_PUBLISH;
        answer(request, was_sent ? OP_OUTCOME_UNKNOWN : stopped ? stopped : OP_UNAVAILABLE);
    }
}

static int64_t room_bytes(const struct broker *broker) {
    uint64_t most_bytes = 0;
    for (size_t i = 0; i < broker->port_count; i++) {
        most_bytes = MAX_OF(most_bytes, port_backlog_bytes(broker->ports[i]));
    }
    return WINDOW_BYTES - (int64_t)most_bytes;
}

void requests_tick(struct broker *broker) {
    int64_t now_ms = broker->turn->now_ms;
    fail_overdue(broker, &broker->started);
    fail_overdue(broker, &broker->queued);
    int64_t room = broker->is_serving && !list_is_empty(&broker->queued) ? room_bytes(broker) : 0;
    size_t work = 0;
    for (struct list *link = broker->queued.next, *next; room > 0 && link != &broker->queued;
         link = next) {
        next = link->next;
        struct bus_request *request = CONTAINER_OF(link, struct bus_request, link);
        // `is_serving` must be from a moment after the request came.
        if (work > TURN_WORK || request->posted_ms > now_ms) {
            broker_due(broker, now_ms);
            break;
        }
        room -= (int64_t)(request->op->key.bytes.size + request->op->value.size);
        work += start(request);
    }
    if (!list_is_empty(&broker->queued) || !list_is_empty(&broker->started)) {
        broker_due(broker, now_ms + RETRY_MS);
    }
}

void requests_forget(struct broker *broker) {
    struct list *lists[] = {&broker->queued, &broker->started};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        LIST_EACH(link, lists[i]) {
            struct bus_request *request = CONTAINER_OF(link, struct bus_request, link);
            request->op = NULL;
            answer(request, OP_UNAVAILABLE);
        }
    }
}
