// What survives of one key when two histories of a slot meet: the table under "Partitions" in
// docs/replication.md. It is a pure function.
#pragma once

#include "server/store/store.h"

// What one side knows of the key.
struct merge_side {
    const struct item *item; // or NULL
    // It may have removed the key since the fork, or changed it without a new version.
    bool has_tombstone;
};

struct merge_case {
    struct merge_side owner, donor; // at least one has an item
    uint64_t fork;                  // the last version that they share
    bool donor_is_outdated;         // it served nothing while the owner's side did
};

enum merge_verdict {
    MERGE_KEEP_OWNERS, // its item, or its lack of one
    MERGE_TAKE_DONORS,
    MERGE_DROP, // and leave a tombstone, for the sake of a third side
};

enum merge_verdict merge_judge(const struct merge_case *both);
