// How holds reach a slot's other holders, and how they end. Functions need the slot's lock unless
// they say otherwise.
#pragma once

#include "server/cluster/slots/holds.h"

// At the owner, within a change.

// Tells the copies the state that a hold has now.
void change_hold(struct change *change, const struct hold *hold);

enum hold_ending {
    HOLD_COMMIT,  // what the transaction wrote stays
    HOLD_UNDO,    // the key gets its old item back, or goes if that is not known
    HOLD_ABANDON, // if the transaction wrote the key, it goes
};

// Returns false if the key had to go. `hold` is gone afterwards, unless somebody waits.
bool change_end_hold(struct change *change, struct hold *hold, enum hold_ending ending);

// Ends all the slot's holds with HOLD_ABANDON.
void change_abandon_holds(struct change *change);

// For worker 0.

// Queues all of a slot's holds, behind an order that starts a copy.
void holds_transfer(struct replicator *replicator, struct channel *channel, unsigned number);

// Takes a RECORD_HOLD on a copy. Any worker may call this one.
void holds_take(struct replicator *replicator, const struct peer_record *record);

// A copy can be promoted half-way through a refresh, so it keeps its own holds, beside the owner's,
// until it has the owner's items too.
void holds_begin_refresh(struct slots *slots, unsigned number);
void holds_end_refresh(struct slots *slots, unsigned number);

// A donor's transactions will not be heard of again, so it must not give what they have written.
void holds_abandon(struct slots *slots, unsigned number);

// Abandons the holds that have expired, or whose members are not in `view`, that of the last
// finished round. Call in each turn, with no lock held.
void holds_sweep(struct replicator *replicator, const struct view *view);
