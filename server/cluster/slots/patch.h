// Repeats on a copy the owner's change to an object.
#pragma once

#include "server/cluster/slots/change.h"
#include "server/cluster/slots/record.h"

// Takes a RECORD_PATCH. A copy that lacks the version that it applies to is left without the key.
// Any worker may call, with the slot's lock held.
void patch_take(struct replicator *replicator, const struct peer_record *record);

// Leaves a copy without a key whose new state is `item`, and sees to it that the key is sent again.
void patch_note_missing(struct slots *slots, const struct store_key *key, const struct item *item);
