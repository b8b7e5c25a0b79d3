// The failure detector. Only an answer to this node's own probe keeps a peer in its view, or
// lets one in.
#pragma once

#include "server/cluster/membership/state.h"

enum answer_path {
    ANSWER_UDP,
    ANSWER_TCP,
    ANSWER_RELAYED,
};

// Probes a member, unless that is under way. With `announce`, everyone is told if it fails.
void probe_start(struct membership *m, struct gossip_peer *peer, bool announce);

// Briefly probes a peer that is outside the view, to let it in.
void probe_candidate(struct membership *m, struct gossip_peer *peer);

void probe_stop(struct membership *m, struct gossip_peer *peer);

// Forgets the silence so far.
void probe_restart(struct gossip_peer *peer);

// Whether a peer has let a whole attempt pass.
bool probe_overdue(const struct gossip_peer *peer);

// Another member suspects a peer that is being probed, or has dropped it.
void probe_suspected_elsewhere(struct membership *m, struct gossip_peer *peer, bool dropped);

// Tries the port of a member that is being probed, since its process may be gone.
void probe_port(struct membership *m, struct gossip_peer *peer);

// One ping, outside any probe.
void probe_ping(struct membership *m, struct gossip_peer *peer, bool over_tcp);

// Takes an answer to what was sent at `stamp`. Returns false if it is too old to prove anything.
bool probe_answered(struct membership *m, struct gossip_peer *peer, int64_t stamp,
                    enum answer_path path);

// What was sent to a member at `stamp` found no process there, or another one.
void probe_refused(struct membership *m, struct gossip_peer *peer, int64_t stamp);

// A connection to a member broke before it answered.
void probe_broken(struct membership *m, struct gossip_peer *peer);

// This node did not run for a while, which must not count against its peers.
void probe_discount_stall(struct membership *m);

// Starts the routine probes of one period.
void probe_period(struct membership *m);

// Runs the attempts that are due. Returns when to call it next.
int64_t probe_run(struct membership *m);
