// What a round decides. Every member works out the same plan from the same reports.
#pragma once

#include "server/cluster/base/view.h"
#include "server/cluster/slots/slot.h"

// What a member's past is worth.
enum standing {
    STANDING_CURRENT,
    STANDING_OUTDATED, // the cluster went on without it while it served nothing
    STANDING_LOST,     // that may have happened, and nobody can tell
};

// What becomes of a member's holding of a slot.
enum holding_fate {
    FATE_LEAD,
    FATE_KEEP,   // it has every acknowledged write, and follows the leader
    FATE_DONATE, // it is merged into the leader's, then dropped
    FATE_SPARE,  // another donor has all that it has; it is dropped after the merge
    FATE_DROP,   // at once
};

struct holding {
    uint64_t origin, term, version;
    uint32_t rounds; // that its member has been through
    uint16_t member;
    bool owner;
    enum slot_taint taint;
    enum holding_fate fate;
};

struct plan {
    uint64_t stamp;
    struct view *view;         // a reference
    struct channel **channels; // by member: references, filled in by the caller; NULL for this node
    enum standing standing;    // this node's
    uint64_t founding;
    uint64_t born_after; // for the slots that start empty
    uint16_t *leaders;   // by slot
    uint32_t *starts;    // by slot, and one more: where its holdings start
    struct holding *holdings;
};

// Names a round in one number. A node's rounds have rising stamps.
static inline uint64_t round_stamp(uint64_t number, uint64_t checksum) {
    return number << 32 | (checksum & UINT32_MAX);
}

// Whether the arrays of a report are in order and within bounds.
bool plan_report_is_valid(const Ringcache__Peer__Report *report, unsigned slot_count);

// `reports` has a valid one for each member of `view`, with an `absent` for each.
struct plan *plan_new(struct view *view, const Ringcache__Peer__Report *const *reports,
                      unsigned slot_count, unsigned quorum);
void plan_free(struct plan *plan); // accepts NULL

static inline struct holding *plan_first(const struct plan *plan, unsigned slot) {
    return plan->holdings + plan->starts[slot];
}

// This node's holding of a slot, or NULL.
const struct holding *plan_own_holding(const struct plan *plan, unsigned slot);

// The `born_after` of a slot that starts empty.
uint64_t plan_born_after(const struct plan *plan, unsigned slot);
