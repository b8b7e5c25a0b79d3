// Runs a call's jobs.
#include "common/client/dispatch.h"

#include "common/client/failover.h"
#include "common/monotonic.h"
#include "common/ring.h"
#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <poll.h>

enum {
    RING_ID = CONNECTION_GREETING_ID + 1, // jobs have the ids above
    RING_REFRESH_MS = 250,
    // Requests are encoded this much at a time. From then on they count as sent.
    CHUNK_BYTES = 64 * 1024,
};

static void encode_chunk(struct ringcache *client, struct remote *remote) {
    struct buf *out = &remote->connection.sock.out;
    struct cluster_map *map = &client->map;
    if (!map->seeds_only && client->now_ms >= map->refresh_ms) {
        map->refresh_ms = client->now_ms + RING_REFRESH_MS;
        codec_put_get_ring(out, RING_ID, map->tag);
    }
    for (; remote->unsent && out->size < CHUNK_BYTES; remote->unsent = remote->unsent->next) {
        struct job *job = remote->unsent;
        job->id = RING_ID + ++client->last_id;
        if (job->op) {
            codec_put_op(out, job->id, client->database, job->op);
        } else {
            codec_put_request(out, job->id, job->request);
        }
    }
}

static bool has_more_to_send(const struct remote *remote) {
    return remote->unsent && !remote->refused;
}

// Dials a remote that has jobs, or sends it what the socket will take.
static void feed(struct ringcache *client, struct remote *remote) {
    struct node_connection *connection = &remote->connection;
    bool was_ready = connection->state == CONNECTION_READY;
    if (connection->state == CONNECTION_CLOSED) {
        node_connection_open(connection, client->now_ms);
    } else if (was_ready) {
        if (has_more_to_send(remote) && !connection->sock.out.size) {
            encode_chunk(client, remote);
        }
        node_connection_send(connection, client->now_ms);
    }
    if (connection->state == CONNECTION_CLOSED) {
        failover_closed(client, remote, was_ready);
    }
}

static void accept_reply(struct ringcache *client, struct job *job, const struct reply *reply) {
    struct bytes answer = job->op ? reply->value : reply->frame;
    if (!job->op || (job->op->kind == RINGCACHE_GET && reply->status == RINGCACHE_OK)) {
        job->answered = true;
        job->answer_at = client->answers.size;
        job->answer_size = answer.size;
        buf_append_bytes(&client->answers, answer);
        buf_append(&client->answers, "", 1);
    }
    if (job->op) {
        job->op->result.version = reply->version;
        job->op->result.ttl_ms = reply->ttl_ms;
        job->op->result.number = reply->number;
        job->op->result.flags = reply->flags;
    }
    const char *why = ringcache_status_text(reply->status);
    char text[CONNECTION_ERROR_BYTES];
    if (reply->error.size) {
        why = text_escape_into(text, sizeof(text), reply->error);
    }
    client_finish(client, job, reply->status, why);
}

static void handle_events(struct ringcache *client, struct remote *remote, short events) {
    struct node_connection *connection = &remote->connection;
    bool was_ready = connection->state == CONNECTION_READY;
    node_connection_handle(connection, events, client->now_ms);
    if (connection->state == CONNECTION_READY) {
        remote->down = false;
    }
    struct reply reply;
    while (connection->state == CONNECTION_READY && node_connection_next(connection, &reply)) {
        struct job *job = remote->first;
        if (reply.id == RING_ID) {
            cluster_map_take_ring(&client->map, remote, reply.frame);
        } else if (job && job != remote->unsent && job->id == reply.id) {
            remote->first = job->next;
            if (!failover_note_reply(client, remote, job, &reply)) {
                accept_reply(client, job, &reply);
            }
            if (remote->refused && remote->first == remote->unsent) {
                node_connection_fail(connection, RINGCACHE_UNAVAILABLE, "the node is not serving");
            }
        } else {
            node_connection_fail(connection, RINGCACHE_UNAVAILABLE,
                                 "the node answered another request");
        }
    }
    if (connection->state == CONNECTION_CLOSED) {
        failover_closed(client, remote, was_ready);
    }
}

// Call when a probe has been opened or has made progress.
static void judge_probe(struct ringcache *client, struct remote *remote) {
    struct node_connection *probe = &remote->probe;
    if (probe->state == CONNECTION_CLOSED && probe->unanswered) {
        node_connection_fail(&remote->connection, RINGCACHE_UNAVAILABLE,
                             "the node has fallen silent");
        remote->strikes = REMOTE_MAX_STRIKES;
        failover_closed(client, remote, true);
    } else if (probe->state == CONNECTION_CLOSED || probe->state == CONNECTION_READY) {
        node_connection_close(probe);
        remote->probed_ms = client->now_ms;
    }
}

// A node that is slow to answer may be waiting out another's failure, and leaving it would make
// its writes' outcomes unknown for nothing. So it is left only if a new connection gets no answer
// either. Returns when to call again.
static int64_t watch_silence(struct ringcache *client, struct remote *remote) {
    int64_t patience_ms = client->map.settings.connect_timeout_ms / 2 + 1;
    int64_t due_ms = MAX_OF(remote->connection.active_ms, remote->probed_ms) + patience_ms;
    bool watched = remote->first && cluster_map_usable(&client->map) > 1;
    if (!watched || client->now_ms < due_ms) {
        if (remote->probe.state != CONNECTION_CLOSED) {
            node_connection_close(&remote->probe);
        }
        return watched ? due_ms : INT64_MAX;
    }
    if (remote->probe.state == CONNECTION_CLOSED) {
        node_connection_open_beside(&remote->probe, &remote->connection, client->now_ms);
    }
    due_ms = node_connection_check_time(&remote->probe, client->now_ms);
    judge_probe(client, remote);
    return remote->probe.state == CONNECTION_CLOSED ? client->now_ms : due_ms;
}

// Does what a remote is due for without waiting. Returns when to call again.
static int64_t tend(struct ringcache *client, struct remote *remote) {
    struct node_connection *connection = &remote->connection;
    if (remote->first) {
        feed(client, remote);
    }
    if (connection->state == CONNECTION_READY) {
        return watch_silence(client, remote);
    }
    if (connection->state == CONNECTION_CLOSED) {
        return INT64_MAX;
    }
    int64_t due_ms = node_connection_check_time(connection, client->now_ms);
    if (connection->state == CONNECTION_CLOSED) {
        failover_closed(client, remote, false);
    }
    return due_ms;
}

// Waits for any connection, and handles what happened. Returns false if it cannot.
static bool poll_once(struct ringcache *client, int64_t wait_ms) {
    const struct cluster_map *map = &client->map;
    buf_reset(&client->polls, SIZE_MAX);
    struct pollfd *polls = (void *)buf_reserve(&client->polls, 2 * map->count * sizeof(*polls));
    if (!polls) {
        return false;
    }
    for (size_t i = 0; i < map->count; i++) {
        const struct remote *remote = map->remotes[i];
        const struct node_socket *socks[] = {&remote->connection.sock, &remote->probe.sock};
        for (size_t j = 0; j < 2; j++) {
            polls[2 * i + j] = (struct pollfd){socks[j]->open ? socks[j]->fd : -1,
                                               node_socket_events(socks[j]), 0};
        }
        if (has_more_to_send(remote) && remote->connection.state == CONNECTION_READY) {
            polls[2 * i].events |= POLLOUT;
        } else if (remote->unsent && remote->connection.state == CONNECTION_CLOSED) {
            wait_ms = 0; // it has just inherited jobs
        }
    }
    if (poll(polls, 2 * map->count, (int)MAX_OF(wait_ms, 0)) < 0 && errno != EINTR) {
        return false;
    }
    client->now_ms = monotonic_ms();
    for (size_t i = 0; i < map->count; i++) {
        struct remote *remote = map->remotes[i];
        if (polls[2 * i].revents) {
            handle_events(client, remote, polls[2 * i].revents);
        }
        if (polls[2 * i + 1].revents && remote->probe.state != CONNECTION_CLOSED) {
            node_connection_handle(&remote->probe, polls[2 * i + 1].revents, client->now_ms);
            judge_probe(client, remote);
        }
    }
    return true;
}

static void await_jobs(struct ringcache *client) {
    while (client->open_jobs) {
        if (client->now_ms >= client->deadline_ms) {
            failover_give_up(client, RINGCACHE_UNAVAILABLE, "no answer within the timeout");
            return;
        }
        int64_t due_ms = client->deadline_ms;
        for (size_t i = 0; i < client->map.count; i++) {
            int64_t remote_due_ms = tend(client, client->map.remotes[i]);
            due_ms = MIN_OF(due_ms, remote_due_ms);
        }
        if (client->open_jobs && !poll_once(client, due_ms - client->now_ms)) {
            failover_give_up(client, RINGCACHE_NO_MEMORY, "cannot wait for the connections");
        }
    }
}

// The owner of a job's key, or NULL if another node has to stand in.
static struct remote *owner_of(struct ringcache *client, const struct job *job) {
    if (!job->op || !client->map.owners) {
        return job->pinned;
    }
    struct bytes key = bytes_of(job->op->key ? job->op->key : "", job->op->key_size);
    struct remote *owner = client->map.owners[ring_slot_of(key)];
    if (!owner || !owner->down) {
        return owner;
    }
    // No job waits for this connection. A later call uses it, if the node greets.
    if (owner->connection.state == CONNECTION_CLOSED && client->now_ms >= owner->retry_ms) {
        node_connection_open(&owner->connection, client->now_ms);
        if (owner->connection.state == CONNECTION_CLOSED) {
            failover_closed(client, owner, false);
        }
    }
    return NULL;
}

static void run_jobs(struct ringcache *client, struct job *jobs, size_t count) {
    for (size_t i = 0; i < client->map.count; i++) {
        client->map.remotes[i]->strikes = 0;
    }
    struct remote *stand_in = cluster_map_fallback(&client->map, !jobs[0].op);
    for (struct job *job = jobs; job < jobs + count; job++) {
        if (!RINGCACHE_IS_ERROR(job->status)) {
            struct remote *owner = owner_of(client, job);
            remote_enqueue(owner ? owner : stand_in, job);
            client->open_jobs++;
        }
    }
    await_jobs(client);
}

// Pings a node, for the ring that comes along. A failure is that of all the jobs.
static void learn_ring(struct ringcache *client, struct job *jobs, size_t count) {
    uint8_t ping[WIRE_FIELD_MAX_BYTES];
    size_t size = (size_t)(wire_put_header(ping, NATIVE_PING, 0) - ping);
    struct job job = {.request = bytes_of(ping, size), .repeatable = true};
    const struct job *first_bad = client->first_bad;
    client->first_bad = NULL;
    run_jobs(client, &job, 1);
    client->first_bad = first_bad;
    cluster_map_apply_ring(&client->map);
    for (size_t i = 0; RINGCACHE_IS_ERROR(job.status) && i < count; i++) {
        jobs[i].status = job.status;
        client->first_bad = jobs;
    }
}

void dispatch_run(struct ringcache *client, struct job *jobs, size_t count) {
    int64_t last_ms = client->now_ms;
    client->now_ms = monotonic_ms();
    // A write sent down a connection that closed while idle would have an unknown outcome.
    if (client->now_ms != last_ms) {
        poll_once(client, 0);
    }
    const struct cluster_map *map = &client->map;
    if (jobs[0].op && !map->owners && !map->seeds_only && client->now_ms >= map->refresh_ms) {
        learn_ring(client, jobs, count);
    }
    run_jobs(client, jobs, count);
}
