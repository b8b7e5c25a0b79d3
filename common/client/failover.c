// Moves a failed node's jobs to another node, or ends them. failover.h has the rules.
#include "common/client/failover.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    REDIAL_MS = 250
};

void remote_enqueue(struct remote *remote, struct job *job) {
    job->next = NULL;
    job->refused = false;
    *(remote->first ? &remote->last->next : &remote->first) = job;
    remote->last = job;
    if (!remote->unsent) {
        remote->unsent = job;
    }
}

static int compare_keys(const void *left, const void *right) {
    const struct bytes *a = left;
    const struct bytes *b = right;
    if (a->size != b->size) {
        return a->size < b->size ? -1 : 1;
    }
    return a->size ? memcmp(a->data, b->data, a->size) : 0;
}

static struct bytes key_of(const struct job *job) {
    return bytes_of(job->op->key, job->op->key_size);
}

static bool may_repeat(const struct job *job) {
    return job->repeatable || job->refused;
}

// Fills `keys` with the sorted keys of the writes that may have reached the node.
static void collect_doubtful_keys(const struct remote *remote, struct buf *keys) {
    for (const struct job *job = remote->first; job != remote->unsent; job = job->next) {
        if (job->op && !may_repeat(job)) {
            struct bytes key = key_of(job);
            buf_append(keys, &key, sizeof(key));
        }
    }
    if (keys->size && !keys->failed) {
        qsort(keys->data, keys->size / sizeof(struct bytes), sizeof(struct bytes), compare_keys);
    }
}

static bool is_doubtful(const struct job *job, const struct buf *keys) {
    if (keys->failed || !keys->size || !job->op) {
        return keys->failed;
    }
    struct bytes key = key_of(job);
    return bsearch(&key, keys->data, keys->size / sizeof(key), sizeof(key), compare_keys) != NULL;
}

// Empties a remote's queue into that of `stand_in`. What cannot move ends as its connection did.
static void hand_over(struct ringcache *client, struct remote *remote, struct remote *stand_in) {
    const struct node_connection *connection = &remote->connection;
    struct buf doubtful = {0};
    collect_doubtful_keys(remote, &doubtful);
    char unknown[sizeof(client->error)];
    (void)snprintf(unknown, sizeof(unknown), "outcome unknown: %s", connection->error);

    struct job *job = remote->first;
    const struct job *unsent = remote->unsent;
    remote->first = remote->unsent = NULL;
    for (bool sent = true; job;) {
        struct job *next = job->next;
        sent = sent && job != unsent;
        if (sent && !may_repeat(job)) {
            client_finish(client, job, RINGCACHE_OUTCOME_UNKNOWN, unknown);
        } else if (!stand_in || is_doubtful(job, &doubtful)) {
            client_finish(client, job, connection->status, connection->error);
        } else {
            remote_enqueue(stand_in, job);
        }
        job = next;
    }
    buf_free(&doubtful);
}

static void mark_down(struct ringcache *client, struct remote *remote) {
    remote->down = true;
    remote->retry_ms = client->now_ms + REDIAL_MS;
}

// A seed's name may lead to another node next time, so the ring must be laid out again.
static void forget_member(struct cluster_map *map, struct remote *remote) {
    if (remote->endpoint.seed && remote->member_id) {
        map->tag = 0;
    }
    remote->member_id = 0;
}

// A refused job cannot go elsewhere once a later one on its key has run, unless both only read.
static void fail_overtaken(struct ringcache *client, struct remote *remote, const struct job *ran) {
    for (struct job **link = &remote->refused; *link;) {
        struct job *job = *link;
        if (!(job->repeatable && ran->repeatable) && bytes_equal(key_of(job), key_of(ran))) {
            *link = job->next;
            client_finish(client, job, RINGCACHE_UNAVAILABLE,
                          "the node was not serving; nothing was changed");
        } else {
            link = &job->next;
        }
    }
}

bool failover_note_reply(struct ringcache *client, struct remote *remote, struct job *job,
                         const struct reply *reply) {
    if (reply->use_another_node && RINGCACHE_IS_ERROR(reply->status) && !job->pinned) {
        remote->strikes = REMOTE_MAX_STRIKES;
        job->refused = remote->refused || cluster_map_fallback(&client->map, false);
    }
    if (job->refused) {
        job->next = remote->refused;
        remote->refused = job;
    } else {
        fail_overtaken(client, remote, job);
    }
    return job->refused;
}

// Puts the refused jobs back at the head of the queue, in their order.
static void requeue_refused(struct remote *remote) {
    while (remote->refused) {
        struct job *job = remote->refused;
        remote->refused = job->next;
        job->next = remote->first;
        remote->first = job;
    }
}

void failover_closed(struct ringcache *client, struct remote *remote, bool was_ready) {
    struct cluster_map *map = &client->map;
    requeue_refused(remote);
    node_connection_close(&remote->probe);
    if (was_ready) {
        map->refresh_ms = 0;
    }
    forget_member(map, remote);
    if (was_ready && !remote->first) {
        return; // an idle connection may end for many reasons
    }
    mark_down(client, remote);
    // A connection that broke earns one more dial, for a node that has been restarted.
    remote->strikes += was_ready ? 1 : REMOTE_MAX_STRIKES;
    if (!remote->first) {
        return;
    }
    // Every node has the same password, and the next one's error could hide this one.
    enum ringcache_status status = remote->connection.status;
    bool is_login_refused =
        !map->owners && (status == RINGCACHE_AUTH_REQUIRED || status == RINGCACHE_AUTH_FAILED);
    hand_over(client, remote,
              is_login_refused || remote->first->pinned
                  ? NULL
                  : cluster_map_fallback(map, !remote->first->op));
}

void failover_give_up(struct ringcache *client, enum ringcache_status status, const char *why) {
    for (size_t i = 0; i < client->map.count; i++) {
        struct remote *remote = client->map.remotes[i];
        requeue_refused(remote);
        if (remote->first) {
            // Closing drops the late replies. Being down spares the next call the same wait.
            node_connection_fail(&remote->connection, status, "%s", why);
            node_connection_close(&remote->probe);
            forget_member(&client->map, remote);
            mark_down(client, remote);
            hand_over(client, remote, NULL);
        }
    }
}
