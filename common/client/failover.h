// What becomes of a node's jobs when it fails.
//
// A write that may have reached the node is never sent again. Nor is anything else of this call on
// the same key: an earlier read could see that write, and a later write be overtaken by it.
// The other jobs move, in order and all to one node, so each key stays on one connection.
//
// A node that is set aside refuses jobs instead. That leaves no doubt, so writes move too.
#pragma once

#include "common/client/client.h"

void remote_enqueue(struct remote *remote, struct job *job);

// Call with each reply, once its job is off the queue. Returns true if it keeps the job, to move it
// to another node.
bool failover_note_reply(struct ringcache *client, struct remote *remote, struct job *job,
                         const struct reply *reply);

// Call when a remote's connection has closed. `was_ready` is whether the node had greeted it.
void failover_closed(struct ringcache *client, struct remote *remote, bool was_ready);

// Ends all jobs that are still open, for `why`.
void failover_give_up(struct ringcache *client, enum ringcache_status status, const char *why);
