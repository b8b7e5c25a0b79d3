// Puts an object together from its pieces, within the store's limit. Only for worker 0, and with
// the slot's lock held unless it says otherwise. Other workers call too, but only while there is no
// assembly: see apply_queues.c.
//
// The pieces show the object as it was when the first was sent. Every later change to its key comes
// behind that piece on the same channel: a patch is kept and applied at the end, and anything else
// makes the object obsolete. So what is assembled is never older than an acknowledged write.
#pragma once

#include "server/cluster/slots/change.h"
#include "server/cluster/slots/record.h"

// Takes a RECORD_PIECE. With its object's last piece it returns true, and turns `record` into the
// record that the pieces make. Its item is hollow, or has an object that the caller frees.
bool assembly_take(struct replicator *replicator, struct channel *channel,
                   struct peer_record *record);

// Keeps a RECORD_PATCH for an object that is being assembled. Returns false if there is none.
bool assembly_defer(struct slots *slots, const struct peer_record *record);

// Forgets the object that is being assembled for a key, or those of a slot's databases.
void assembly_cancel(struct slots *slots, const struct store_key *key);
void assembly_cancel_all(struct slots *slots, unsigned number, unsigned db_mask);

// Forgets those whose senders have gone. Call with no lock held.
void assembly_tick(struct slots *slots);
