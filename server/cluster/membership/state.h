// The state that membership's files share. Nothing outside this folder includes it.
#pragma once

#include "common/rng.h"
#include "server/cluster/membership/lateness.h"
#include "server/cluster/membership/membership.h"

#include <sys/queue.h>

// Long enough ago that every interval has passed, and still safe to subtract.
#define LONG_AGO_MS (INT64_MIN / 4)

enum {
    MAX_PEERS = VIEW_MAX_MEMBERS + 1024,
    MAX_LOST = 128,
    MAX_HEALTH = 4,
    PROBLEM_SLOTS = 32,
};

// What gossip says about one run of a node.
struct gossip_record {
    struct member member;
    uint32_t incarnation;
    uint64_t boot;
    enum member_state state;
    int64_t since_ms; // when it entered that state
};

// A series of attempts to get an answer from a peer. Any answer ends it.
struct probe {
    bool running;
    bool announce; // nobody else is known to be looking, so tell everyone what comes of it
    bool suspected_elsewhere; // another member suspects the peer
    bool dropped_elsewhere;   // another member has dropped it
    bool refused;             // its port refused, so the next attempt is the end
    unsigned attempts;
    unsigned redials;
    size_t helper_cursor;
    int64_t due_ms;
    int64_t dialled_ms;
};

// What this node knows of its channels to a member, and of that member's health: see diagnosis.c.
struct peer_health {
    struct lateness lateness; // of the channels, as seen from either end
    int64_t waited_ms, wait_told_ms;
    int64_t complaint_ms; // this node's own wait, while a ping is made to tell of it
    int64_t tcp_ping_ms;  // when the next may go
    int64_t heard_ms, heard_since_ms;
    unsigned blame, slowness; // as it last said
    bool was_blocked;         // when this node went aside
};

struct diagnosis {
    struct lateness lateness;           // of this node's own threads
    struct lateness strain;             // the same, by a lower bar
    int64_t worker_late_ms, excused_ms; // see struct vitals; the first is less the second
    int64_t running_since_ms;           // the end of the control thread's last pause
    int64_t absent_ms;                  // when the cluster was last without this node
    uint64_t slots_received;
    int64_t received_ms; // when that last rose
    int64_t check_until_ms, ask_witnesses_ms;
    unsigned blame, slowness;
};

struct failures {
    struct name_failures {
        uint64_t name_hash;
        unsigned count;
        bool was_alone;
        int64_t at_ms;
    } names[32];
    int64_t last_ms;  // of any member
    unsigned at_once; // how many failed about then
};

struct aside {
    // From the last vitals.
    int64_t cleared_epoch;
    uint64_t at_rest_checksum;

    unsigned failures;   // in a row, by the peers' count, and not yet paid for by a probation
    int64_t forgiven_ms; // when the last probation ended

    // While set aside.
    int64_t well_since_ms;
    int64_t unneeded_ms;   // when the others last could do without this node
    int64_t round_trip_ms; // the quickest
    int64_t test_ms, passed_ms, late_test_ms;
    struct lateness resent_tests; // those that took as long as a lost packet does
    bool test_is_open;
    size_t test_cursor;
};

// A peer is in the view while alive or suspect. One that has never answered this node starts dead.
struct gossip_peer {
    struct gossip_record record;
    struct probe probe;
    struct peer_health health;
    int64_t admitted_ms;
    int64_t spoke_ms,
        tcp_answered_ms; // when it last sent this node anything, and answered over TCP
    bool was_member;
    bool is_first_release;
    bool fell_silent; // when it was last dropped, nothing showed that its process had ended
    bool waiting;     // it answers, but another run holds its name
    bool obsolete;    // to be forgotten
    bool urgent;      // its news goes to everyone at the end of this turn
    bool was_refused;
    unsigned udp_misses;    // probes in a row that only TCP answered
    unsigned retries;       // since it was lost
    unsigned news_sends;    // how many more messages carry its news; not 0 while in `news`
    int64_t news_until_ms;  // and for how long
    int64_t asked_ms;       // an answer to anything sent earlier proves nothing
    int64_t retry_ms;       // when to try it next, while lost
    int64_t rest_until_ms;  // before this, talk of it starts no probe
    int64_t port_tested_ms; // when `was_refused` was last put to the test
    TAILQ_ENTRY(gossip_peer) probe_link, news_link;
};

TAILQ_HEAD(peer_list, gossip_peer);

// The keys sit beside the pointer, so that a search does not touch every peer.
struct peer_entry {
    uint64_t id, name_hash, address_hash;
    struct gossip_peer *peer;
};

struct seed {
    struct gossip_address address;
    uint64_t id; // who was there last, or 0
    int64_t due_ms;
};

struct problem {
    uint64_t hash;
    int64_t quiet_until_ms;
};

struct membership {
    struct membership_io io;
    char cluster[MEMBERSHIP_CLUSTER_BYTES];
    struct ring_shape shape;
    unsigned quorum;      // in force
    bool has_collections; // some member has ever stored one
    struct rng rng;
    struct gossip_record self;
    struct peer_entry self_keys;

    int64_t now_ms, turn_ms, period_due_ms;
    uint64_t periods;
    int64_t superseded_until_ms; // a newer run of this name is alive
    bool superseded;

    // table.c
    struct peer_entry *entries; // sorted by id
    size_t entry_count, entry_capacity;
    unsigned member_count; // with this node
    unsigned lost_count;
    uint64_t digest; // the checksum that the view would have now

    // membership.c
    bool joined;       // it has published a view
    struct view *view; // the last that it published
    int64_t publish_after_ms, publish_gap_ms;

    // probe.c
    struct peer_list probes;
    unsigned probe_count;
    int64_t probes_due_ms;
    uint64_t good_helper_id;
    bool probe_all_wanted;
    int64_t probe_all_after_ms;

    // news.c
    struct peer_list news;
    bool any_urgent, self_urgent;

    // join.c
    struct seed *seeds;
    size_t seed_count;
    bool resolving, synced, routine_sync_due;
    int64_t search_began_ms; // the start, or the end of a wait for DNS
    int64_t grace_until_ms;
    int64_t sync_after_ms, sync_gap_ms;
    size_t lost_cursors[2];

    struct diagnosis diagnosis;
    struct failures failures;
    struct aside aside;

    // message.c
    struct buf packed;

    // timeline.c
    struct member_event *events; // a circle of MEMBERSHIP_MAX_EVENTS
    struct problem problems[PROBLEM_SLOTS];
    uint64_t silent_losses; // see struct view
    struct membership_stats stats;
};

static inline bool in_view(const struct gossip_peer *peer) {
    return peer->record.state == MEMBER_ALIVE || peer->record.state == MEMBER_SUSPECT;
}

// Sets the time, and notices a stall. Every entry point calls it first.
void membership_advance(struct membership *m, int64_t now_ms);

// Lifeguard's local health: a sign that the fault may be this node's own.
static inline void health_worsen(struct membership *m) {
    m->stats.health += m->stats.health < MAX_HEALTH;
}
