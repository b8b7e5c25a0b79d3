// The reconfigurer runs rounds, in which all members settle who holds what, and has the rebalancer
// move slots between rounds. A node has one, and it runs on worker 0.
//
// A round begins whenever the view changes or anything is in doubt:
//   report  each member tells all the others what it holds
//   agree   with all reports in, it works out the plan, and fences off those who are not members
//   finish  with all members agreed, it acts on the plan
// Owners go on serving throughout.
#pragma once

#include "server/cluster/link/channels.h"
#include "server/cluster/round/permit.h"
#include "server/cluster/save/restore.h"
#include "server/cluster/slots/change.h"
#include "server/cluster/slots/plan.h"

// What it shows of itself. Any thread may read it.
struct round_status {
    _Atomic int64_t now_ms;            // of its last turn
    _Atomic uint64_t settled_checksum; // of the view, or 0 while a round is under way
    _Atomic uint64_t at_rest_checksum; // the same, but also 0 while it has slots to merge or send
    atomic_bool drained;               // leaving, with nothing left to hand over
    _Atomic enum departure departure;
    atomic_bool has_no_clients; // this one is set from outside
    tally rounds;
};

// What these point to must outlive the reconfigurer. The first two are worker 0's.
struct reconfigurer_config {
    struct channels *channels;
    struct replicator *replicator;
    struct permit *permit;
    struct round_status *status;
    struct restore *restore;
    // A round has finished, and this node has acted on it. The plan is only borrowed.
    void (*finished)(void *context, const struct plan *plan);
    void *context;
};

struct reconfigurer;

struct reconfigurer *reconfigurer_new(const struct reconfigurer_config *config);
void reconfigurer_free(struct reconfigurer *self);

// Takes note of a new channel 0, to a new member or in place of one that ended.
void reconfigurer_meet(struct reconfigurer *self, struct channel *channel);

// Takes a Coordination that came on a channel 0. Returns false if it is malformed.
bool reconfigurer_take_message(struct reconfigurer *self, struct channel *channel,
                               struct bytes input);

// After DEPARTURE_CLOSED, when no thread is in a turn. `had_peers` is about any time until then.
const struct plan *reconfigurer_last_plan(const struct reconfigurer *self, bool *had_peers);

// Call in each of worker 0's turns.
void reconfigurer_tick(struct reconfigurer *self);
