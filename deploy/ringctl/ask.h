// Asks the nodes about themselves. A call may run on any thread that has the client to itself.
#pragma once

#include "client.pb-c.h"
#include "common/ring.h"
#include "deploy/ringctl/command.h"

#define MEMBER_STATE(name) RINGCACHE__CLIENT__MEMBER_STATE__MEMBER_STATE_##name

typedef Ringcache__Client__Response response_message;
typedef Ringcache__Client__Ring ring_message;
typedef Ringcache__Client__Member member_message;

enum question {
    ASK_RING,
    ASK_STATS,
    ASK_HOT_KEYS,
    ASK_LEAVE,
    ASK_LEAVE_AND_WAIT,
};

// Asks `member`, or the client's first server if that is NULL. Returns a response that has the part
// asked for, or else NULL, with the cause in *status. `status` may be NULL.
// The caller frees the response with ask_free.
response_message *ask(struct ringcache *client, const member_message *member,
                      enum question question, enum ringcache_status *status);
void ask_free(response_message *response); // accepts NULL

// The same for the ring, but it prints a failure itself.
response_message *ask_ring(const struct invocation *call, struct ringcache *client);

// Prints the client's last error, with what to do about it.
enum exit_code print_client_error(const struct invocation *call, struct ringcache *client,
                                  enum ringcache_status status);

// A figure from the answer to ASK_STATS; 0 or "" if the node has none of that name.
// The text points into `stats`.
uint64_t stat_number(const response_message *stats, const char *name);
const char *stat_text(const response_message *stats, const char *name);

enum {
    MEMBER_ADDRESS_BYTES = 96
};

// Writes host:port, and returns `out`.
const char *member_address(char out[MEMBER_ADDRESS_BYTES], const char *host, unsigned port);
const char *member_state_name(const member_message *member);
bool member_is_set_aside(const member_message *member);
bool member_is_gone(const member_message *member); // dead or left

// The member's place in a ring that is built here. It has no weight if it is leaving, set
// aside or gone. Its strings point into `member`.
struct ring_node member_ring_node(const member_message *member);

// Builds a ring of the cluster's shape, which the caller frees. NULL when memory has run out.
struct ring *ring_like(const ring_message *ring, const struct ring_node *nodes, size_t count);
