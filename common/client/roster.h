// The nodes that a client knows, from its seeds and from the ring, and which to use for a slot.
#pragma once

#include "client.pb-c.h"
#include "common/client/channel.h"

struct job;

struct remote {
    struct endpoint endpoint;
    struct channel channel;
    struct channel probe; // a second connection, which tells a silent node from a slow answer
    int64_t probed_ms;    // when a probe last found it alive
    uint64_t member_id;   // who a seed turned out to be, while its channel is open
    bool listed;          // used while a ring is applied

    bool down;        // it failed, and has not greeted since: its keys go through other nodes
    int64_t retry_ms; // when to dial a node that is down
    unsigned strikes; // in this call; at REMOTE_MAX_STRIKES it is not dialled again

    // The jobs that wait for it, oldest first. Those before `unsent` may have reached it.
    struct job *first, *unsent, *last;
};

enum {
    REMOTE_MAX_STRIKES = 2
};

// Start from zeros, and call roster_init. It must not move.
struct roster {
    struct dial_settings settings;
    bool seeds_only;         // RINGCACHE_SINGLE_NODE
    struct remote **remotes; // the seeds first, in their order
    size_t count;
    struct remote **owners; // by slot; NULL before a ring is known

    uint64_t tag;       // of the ring in `owners`; 0 asks for a whole one
    int64_t refresh_ms; // when to ask for the ring again
    // A ring that has arrived. It waits for the next call, since a key that changed its route now
    // could overtake itself.
    Ringcache__Client__Response *news;
};

// Takes a list such as "host:port,[::1]:port,host". On failure, appends why to `error`.
enum ringcache_status roster_init(struct roster *roster, const char *servers, struct buf *error);

// Frees all but the strings and the dialer in `settings`.
void roster_free(struct roster *roster);

// Closes every connection, and forgets the ring and who was down.
void roster_reset(struct roster *roster);

// Keeps the Response to a GetRing for roster_apply_news, unless it says nothing new.
void roster_take_news(struct roster *roster, struct remote *from, struct bytes response);

// Call only while no remote has jobs.
void roster_apply_news(struct roster *roster);

// Finds or adds the remote at a numeric address. Returns NULL if that is unusable, or memory has
// run out. It lasts until news is next applied.
struct remote *roster_at(struct roster *roster, const char *host, uint16_t port);

// How many of `remotes` may stand in for another.
static inline size_t roster_usable(const struct roster *roster) {
    return roster->seeds_only ? roster->settings.seed_count : roster->count;
}

// The node to use when the owner is down or unknown, or NULL if all have failed in this call.
// With `in_order` the seeds' order counts for more than an open connection.
struct remote *roster_stand_in(const struct roster *roster, bool in_order);
