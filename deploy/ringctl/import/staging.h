// Builds a large collection in ringcache under a temporary name, and renames it once it is whole.
// So no break leaves part of one under the real name.
//
//   ringctl-import:{N}:HASH          the marker: holds the name below, so that the next attempt
//                                    finds what a killed one left
//   ringctl-import:{N}:HASH:RANDOM   the elements so far
//
// N puts both in the real key's slot, and HASH is of the real key. RANDOM keeps two imports from
// mixing their pieces. Both keys always have a short TTL.
#pragma once

#include "deploy/ringctl/import/entry.h"
#include "deploy/ringctl/import/target.h"

enum staging_result {
    STAGING_OK,
    STAGING_COUNTED, // the key's outcome is settled and counted
    STAGING_BROKEN,  // a node failed: start again. The target's `trouble` has the cause
    STAGING_SHORT,   // ringcache does not hold as many elements as it should: start again
};

struct staging {
    struct target *target;
    const struct key_type *type;
    struct bytes key; // borrowed
    char marker[48], name[72];
};

// Call staging_discard in the end, whatever the results.
enum staging_result staging_begin(struct staging *staging, struct target *target,
                                  const struct key_type *type, struct bytes key);
enum staging_result staging_add(struct staging *staging, struct elements elements);

// Never gives STAGING_OK.
enum staging_result staging_commit(struct staging *staging, long long element_count,
                                   int64_t expires_ms);

// Removes the temporary keys if a node is in reach. Otherwise they expire.
void staging_discard(struct staging *staging);
