// What becomes of a node's jobs when it fails.
#include "common/client/failover.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    REDIAL_MS = 250
};

void remote_enqueue(struct remote *remote, struct job *job) {
    job->next = NULL;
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

// Fills `keys` with the sorted keys of the writes that may have reached the node.
static void collect_doubtful_keys(const struct remote *remote, struct buf *keys) {
    for (const struct job *job = remote->first; job != remote->unsent; job = job->next) {
        if (job->op && !job->repeatable) {
            struct bytes key = bytes_of(job->op->key, job->op->key_size);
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
    struct bytes key = bytes_of(job->op->key, job->op->key_size);
    return bsearch(&key, keys->data, keys->size / sizeof(key), sizeof(key), compare_keys) != NULL;
}

// Empties a remote's queue into that of `heir`. What cannot move ends as its channel did.
static void hand_over(struct ringcache *client, struct remote *remote, struct remote *heir) {
    const struct channel *channel = &remote->channel;
    struct buf doubtful = {0};
    collect_doubtful_keys(remote, &doubtful);
    char unknown[sizeof(client->error)];
    (void)snprintf(unknown, sizeof(unknown), "outcome unknown: %s", channel->error);

    struct job *job = remote->first;
    const struct job *unsent = remote->unsent;
    remote->first = remote->unsent = NULL;
    for (bool sent = true; job;) {
        struct job *next = job->next;
        sent = sent && job != unsent;
        if (sent && !job->repeatable) {
            client_finish(client, job, RINGCACHE_OUTCOME_UNKNOWN, unknown);
        } else if (!heir || is_doubtful(job, &doubtful)) {
            client_finish(client, job, channel->status, channel->error);
        } else {
            remote_enqueue(heir, job);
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
static void forget_member(struct roster *roster, struct remote *remote) {
    if (remote->endpoint.seed && remote->member_id) {
        roster->tag = 0;
    }
    remote->member_id = 0;
}

void failover_closed(struct ringcache *client, struct remote *remote, bool was_ready) {
    struct roster *roster = &client->roster;
    channel_close(&remote->probe);
    if (was_ready) {
        roster->refresh_ms = 0;
    }
    forget_member(roster, remote);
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
    enum ringcache_status status = remote->channel.status;
    bool hopeless =
        !roster->owners && (status == RINGCACHE_AUTH_REQUIRED || status == RINGCACHE_AUTH_FAILED);
    hand_over(client, remote,
              hopeless || remote->first->pinned ? NULL
                                                : roster_stand_in(roster, !remote->first->op));
}

void failover_give_up(struct ringcache *client, enum ringcache_status status, const char *why) {
    for (size_t i = 0; i < client->roster.count; i++) {
        struct remote *remote = client->roster.remotes[i];
        if (remote->first) {
            // Closing drops the late replies. Being down spares the next call the same wait.
            channel_fail(&remote->channel, status, "%s", why);
            channel_close(&remote->probe);
            forget_member(&client->roster, remote);
            mark_down(client, remote);
            hand_over(client, remote, NULL);
        }
    }
}
