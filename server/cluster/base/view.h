// Who is in the cluster, as this node believes at one moment, and the ring that follows from it.
// A view is immutable and counted. Any thread may retain and release one.
#pragma once

#include "common/ring.h"

#include <stdatomic.h>

enum {
    MEMBER_NAME_BYTES = 128, // these four include the NUL
    MEMBER_ZONE_BYTES = 64,
    MEMBER_HOST_BYTES = 48,
    MEMBER_HOST_NAME_BYTES = 128,
    VIEW_MAX_MEMBERS = 4096,
    VIEW_WITNESSES = 4,
    LARGE_PACKET_BYTES = 10000, // more than any network takes in one piece, jumbo frames included
};

// Why a node has taken itself out of the cluster until it is well. These numbers cross the wire.
enum aside_reason {
    ASIDE_NONE = 0,
    ASIDE_STUCK_THREAD = 1,
    ASIDE_NO_LINKS = 2,
    ASIDE_STUCK_LINKS = 3,
    ASIDE_SLOW = 4,
    ASIDE_FLAPPING = 5,
    ASIDE_REASONS,
};

struct member {
    uint64_t id;          // random and not 0, new at every start of the process
    uint32_t stall_epoch; // rises each time the member finds that it stalled
    uint32_t weight;
    char name[MEMBER_NAME_BYTES];
    char zone[MEMBER_ZONE_BYTES];
    char host[MEMBER_HOST_BYTES]; // the advertised address, numeric, with no brackets
    uint16_t port, peer_port, memcached_port, http_port;
    // These two are 0 and "" if it has none, or until it is heard of by a way without release 0.1.
    uint16_t redis_cluster_port;
    char host_name[MEMBER_HOST_NAME_BYTES]; // for the clients of that port
    uint16_t workers;                       // its worker threads
    // Its --copies and --quorum, which may likewise be 0 until then.
    uint16_t copies, quorum;
    bool leaving; // off the ring, and handing its slots over
    // A node that is set aside is in no view but its own, where it is off the ring.
    enum aside_reason aside;
    // When this view was made, it had served nothing since it started, stalled or was set aside.
    bool is_idle;
    int64_t leaving_ms; // when this node saw it begin to leave, on the node's clock, or 0
};

static inline bool member_is_on_ring(const struct member *member) {
    return !member->leaving && !member->aside;
}

// One node is a quorum by itself, and needs nobody's lease.
static inline unsigned quorum_or_none(unsigned quorum) {
    return quorum > 1 ? quorum : 0;
}

struct view {
    atomic_uint references;
    uint64_t checksum;      // of the members' ids, stall epochs and `leaving`
    struct ring *ring;      // its holders index `members`; it has no holders when all are leaving
    struct view *lender;    // the earlier view whose ring this is, or NULL
    uint64_t silent_losses; // members that this node has ever dropped without knowing why
    unsigned missing;       // those of them that it has lately, and has not heard of since
    uint64_t deaths; // members that it has ever dropped, but for those that left or went aside
    unsigned copies; // in force: the most that any member asks for
    unsigned self;   // this node's index
    unsigned count;
    struct member members[]; // the alive and the suspected, sorted by name
};

// Copies and sorts `members`, which include `self_id`. The caller holds the one reference.
// `shape` has this node's --copies. Returns NULL when memory has run out.
struct view *view_new(const struct member *members, unsigned count, uint64_t self_id,
                      struct ring_shape shape);
// The same, but shares the ring of `last` if only stall epochs have changed. `last` may be NULL.
struct view *view_after(struct view *last, const struct member *members, unsigned count,
                        uint64_t self_id, struct ring_shape shape);
struct view *view_retain(struct view *view);
void view_release(struct view *view); // accepts NULL

// A view's checksum is the sum of this over its members.
uint64_t member_checksum(const struct member *member);

// The index of a member, or -1.
int view_find(const struct view *view, uint64_t id);

// A node's witnesses are the few members that follow it. When it is in trouble with one peer, its
// channels to these show whether the fault is its own.
static inline unsigned view_witness_count(const struct view *view) {
    return view->count - 1 < VIEW_WITNESSES ? view->count - 1 : VIEW_WITNESSES;
}

// As an index of a member.
static inline unsigned view_witness(const struct view *view, unsigned which) {
    return (view->self + 1 + which) % view->count;
}

static inline bool view_is_witness(const struct view *view, unsigned member) {
    return (member + view->count - view->self - 1) % view->count < view_witness_count(view);
}

enum member_state {
    MEMBER_ALIVE,
    MEMBER_SUSPECT,
    MEMBER_DEAD,
    MEMBER_LEFT,
    MEMBER_SET_ASIDE, // only in a member_status; `member.aside` says why
};

// A member as shown to people.
struct member_status {
    struct member member;
    enum member_state state;
    int64_t since_ms; // when it entered that state, on the node's clock
};

enum member_change {
    CHANGE_JOINED,
    CHANGE_SUSPECTED,
    CHANGE_CLEARED, // a suspect answered
    CHANGE_DIED,
    CHANGE_RETURNED, // the same process, after it was taken for dead
    CHANGE_STALLED,  // it found that it had been paused
    CHANGE_LEAVING,
    CHANGE_LEFT,
    CHANGE_SET_ASIDE,
};

// A line of the cluster's timeline.
struct member_event {
    uint64_t number; // counts from 1 on each node
    int64_t at_ms;
    enum member_change change;
    enum aside_reason reason; // of CHANGE_SET_ASIDE
    char name[MEMBER_NAME_BYTES];
};

// One lower-case word each, with underscores.
const char *member_state_name(enum member_state state);
const char *member_change_name(enum member_change change);
const char *aside_reason_name(enum aside_reason reason);

// What is wrong with the node, for an operator.
const char *aside_reason_text(enum aside_reason reason);
