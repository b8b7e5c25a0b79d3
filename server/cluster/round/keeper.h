// The keeper runs rounds, in which all members settle who holds what, and moves slots between them.
// Everything here is for lane 0's thread.
//
// A round begins whenever the view changes or anything is in doubt:
//   report  each member tells all the others what it holds
//   agree   with all reports in, it works out the plan, and ends its channels to non-members
//   finish  with all members agreed, it acts on the plan
// Owners go on serving throughout.
#pragma once

#include "server/cluster/link/channel.h"

struct keeper;

struct keeper *keeper_new(struct cluster_worker *lane);
void keeper_free(struct keeper *keeper);

// Takes note of a new channel 0, to a new member or in place of one that ended.
void keeper_meet(struct keeper *keeper, struct channel *channel);

// Takes over `control`. Returns false if it is malformed.
bool keeper_take_control(struct keeper *keeper, struct channel *channel,
                         Ringcache__Peer__Control *control);

void keeper_tick(struct keeper *keeper);

// Whether this node's side took part in the round with that stamp, among its recent ones.
bool keeper_remembers(const struct keeper *keeper, uint64_t stamp);
