// Keeps the members' caches of scripts alike, so that one loaded through any node runs through all.
//
// Nothing depends on every member having heard: a node that lacks a script asks the others for it.
// These are for a procedure, on its thread. They stop an attempt, and return false once the
// procedure has been stopped. `cache` is this node's.
#pragma once

#include "server/command/procedure.h"
#include "server/script/cache.h"

// Gives a script to every other member.
bool script_share(struct procedure *procedure, struct bytes body, bool loaded);

// If any member has the script, gives it to all that lack it, this node among them.
bool script_share_known(struct procedure *procedure, struct script_cache *cache,
                        const struct digest *digest);

// Sets found[i] to 1 if another member has digests[i].
bool script_share_find(struct procedure *procedure, const struct digest *digests, size_t count,
                       uint8_t *found);

// Empties every other member's cache.
bool script_share_flush(struct procedure *procedure);
