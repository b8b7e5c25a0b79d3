// What a round decides: each slot's owner, and what becomes of its other holders. Every member
// works out the same plan, in round/planner.c, and this layer carries it out. Only for worker 0.
#pragma once

#include "server/cluster/base/view.h"
#include "server/cluster/slots/slot.h"

// What a member knows of the protocol. A plan relies on no more than its least member does.
enum revision {
    REVISION_FIRST_RELEASE = 0,
    REVISION_SPARES = 1,      // it keeps receipts, and knows of spare copies
    REVISION_COLLECTIONS = 2, // it knows of those, and of holds and procedures
    REVISION_RESTARTS = 3,    // it knows of saves, and its --quorum may differ from the others'
    REVISION_OWN = REVISION_RESTARTS,
};

// Whether what a member holds can be trusted.
enum freshness {
    FRESHNESS_CURRENT,
    FRESHNESS_OUTDATED, // the cluster went on without it while it served nothing
    FRESHNESS_UNKNOWN,  // that may have happened, and nobody can tell
};

// What becomes of a member's holding of a slot.
enum holding_action {
    HOLDING_OWN,
    HOLDING_KEEP,   // it has every acknowledged write, and stays as a copy
    HOLDING_DONATE, // it is merged into the owner's, then dropped
    HOLDING_RETIRE, // another donor has all that it has; it is dropped after the merge
    HOLDING_DROP,   // at once
};

// One member's report of one slot that it holds whole.
struct holding {
    uint64_t origin, term, version; // of its lineage
    uint64_t keys;                  // or 0 in a plan before REVISION_SPARES
    uint32_t rounds;                // that its member has been through
    uint16_t member;
    bool was_owner;
    bool lacks;       // a copy that has shed items
    bool has_company; // it comes from another side than the owner, and not alone
    enum slot_taint taint;
    enum holding_action action;
};

struct plan {
    uint64_t round_id;
    struct view *view;         // a reference
    struct channel **channels; // by member: references to channel 0; NULL for this node
    enum freshness freshness;  // this node's
    uint64_t cluster_epoch;    // with --quorum: the round in which the cluster started empty
    unsigned quorum;           // in force once the round has finished
    bool is_last;              // see round/last_round.h
    uint64_t previous_round;   // if all agree on which that was, or LINEAGE_UNKNOWN_PAST
    uint32_t revision;         // the least of the members'
    int64_t flush_at_ms;       // the members' delayed flush, on this node's clock, or 0
    uint16_t *owners;          // by slot, as indexes into the view
    uint32_t *starts;          // by slot, and one more: where its holdings start
    struct holding *holdings;
};

// Names a round in one number. A node's rounds have rising ids.
static inline uint64_t round_id(uint64_t number, uint64_t checksum) {
    return number << 32 | (checksum & UINT32_MAX);
}

static inline uint64_t round_number(uint64_t id) {
    return id >> 32;
}

void plan_free(struct plan *plan); // accepts NULL

// A slot's holdings run from its first to the next slot's, in the order of the members.
static inline struct holding *plan_first(const struct plan *plan, unsigned slot) {
    return plan->holdings + plan->starts[slot];
}

#define PLAN_EACH_HOLDING(each, plan, slot)                                                        \
    for (struct holding *each = plan_first(plan, slot); each < plan_first(plan, (slot) + 1); each++)

// This node's holding of a slot, or NULL.
const struct holding *plan_own_holding(const struct plan *plan, unsigned slot);

// The lineage's `created_after` for a slot that starts empty.
uint64_t plan_created_after(const struct plan *plan, unsigned slot);
