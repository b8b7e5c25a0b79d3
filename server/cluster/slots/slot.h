// What a node holds of each slot.
//
// The store's lock for a slot guards its struct slot, and a function here that takes one needs that
// lock, unless it says otherwise. Only worker 0 changes roles and copies; any worker makes changes
// to the items of an open slot, or applies them to a copy.
//
//            BEGIN               END            promoted, or TAKE
//   NONE ----------> PARTIAL ----------> COPY ---------------------> OWNER
//    ^  \                                      <---------------------  ^
//    |   \                                      hands over, deposed    |
//    |    +------------------- starts the slot empty ------------------+
//    +---- dropped, from any role
#pragma once

#include "common/prefetch.h"
#include "server/cluster/base/config.h"
#include "server/cluster/base/tally.h"
#include "server/cluster/link/channel.h"
#include "server/cluster/slots/apply_queues.h"
#include "server/cluster/slots/lineage.h"
#include "server/cluster/slots/pieces.h"
#include "server/cluster/slots/readers.h"
#include "server/cluster/slots/receipts.h"
#include "server/cluster/slots/wakeups.h"

enum slot_role {
    SLOT_NONE,
    SLOT_PARTIAL, // a copy is on its way
    SLOT_COPY,    // has every acknowledged write, unless it is tainted
    SLOT_OWNER,
};

// A slot's status is one byte that needs no lock: its role, and these.
enum {
    STATUS_ROLE = 3,
    STATUS_OPEN = 1 << 2,         // the owner takes operations
    STATUS_BUSY = 1 << 3,         // the owner has copying, merging or a handover to do
    STATUS_SHORT = 1 << 4,        // it has fewer whole copies than the ring asks for
    STATUS_PINNED_SHORT = 1 << 5, // a copy had no room for some of its pinned items
    // It stays as it is, on any holder, until a target has room for its pinned items.
    STATUS_PARKED = 1 << 6,
    STATUS_HELD = 1 << 7, // it has holds, on any holder
};

// Why a holder may never own the slot again. It can still give its items to a merge.
enum slot_taint {
    TAINT_NONE = 0,
    TAINT_DIVERGED = 1, // it was cut off from the owner, and may have taken writes of its own
    TAINT_OUTDATED = 2, // it served nothing while the cluster went on without it
};

// How far the owner has brought one of the slot's other holders.
//
//    BEGIN, REFRESH            END                  acknowledged            DROP
//   ---------------> SYNCING -------> CONFIRMING ----------------> WHOLE ---------> DROPPING
//   ----------------- ADOPT --------->     ^ ------- ADOPT ----------+
//
//   ---> DONOR ---> MARKING ---> DONATING ---> JUDGING ---> RETIRED ---> SYNCING or DROPPING
//   --- another donor has all that it has --------------------^
//
// A round starts a SYNCING copy again, and a merge a WHOLE one. One that is not a target may be
// dropped before it is whole.
enum copy_stage {
    // These receive the slot's changes, and writes wait for them.
    COPY_SYNCING,    // it is being sent every item
    COPY_CONFIRMING, // whole once it acknowledges `frame`
    COPY_WHOLE,
    COPY_DROPPING, // gone once it acknowledges `frame`
    // These are tainted, and exist only while the slot is closed for a merge.
    COPY_DONOR,
    COPY_MARKING, // the owner marks its own items unseen
    COPY_DONATING,
    COPY_JUDGING, // the owner judges those that the donor did not send
    COPY_RETIRED, // it has nothing more to give, and keeps its items until the result is safe
    // Just added, and given a stage before the lock is released.
    COPY_NEW,
};

// What a copy may lack of its owner's items, since it has shed them or had no room.
enum lack {
    LACK_NONE,
    LACK_ENDING, // all are being sent again, and it has shed none since that began
    LACK_EVICTABLE,
    LACK_PINNED,
};

// Whether a target has all that it must before the slot's holders change: see stock.h.
enum target_stage {
    TARGET_UNASKED,
    TARGET_ASKED,
    TARGET_REFILLING,
    TARGET_ASKED_AGAIN,
    TARGET_READY,
    TARGET_FULL, // pinned items did not fit
};

// The owner's view of a whole copy's items.
struct stock {
    bool lacks, lacks_pinned;
    bool is_heir;
    bool is_refilling; // from the copy's `cursor` on
    uint8_t target_stage;
    uint32_t keys; // while it lacks some
};

enum refresh {
    REFRESH_NONE,
    REFRESH_REPLACING, // item by item
    REFRESH_OFFERING,  // likewise, but what does not come is offered to the owner
};

// The owner's record of another holder.
struct copy {
    struct channel *channel; // a reference to channel 0
    enum copy_stage stage;
    bool is_refreshing;  // while syncing: a round could promote it as it is
    bool resumes_merge;  // a donor whose merge was interrupted
    bool is_awaited;     // a donor whose side's writes must not be forgotten if it fails
    uint64_t term;       // a diverged donor's
    uint64_t cursor;     // while syncing, marking or judging
    uint64_t frame;      // that of the last order
    struct merge *merge; // while donating or judging
    struct stock stock;
};

// How far an owner is from opening a slot that had tainted holders.
enum merge_stage {
    MERGE_NONE,
    MERGE_COLLECTING,
    MERGE_CONFIRMING, // the copies must have the result before the donors let go
};

// A `told_keys` that no count has.
#define SLOT_MUST_TELL UINT32_MAX

// All that a write or an eviction touches is in its first cache line.
struct slot {
    // The owner's.
    _Alignas(CACHE_LINE_BYTES) struct copy *copies;
    uint16_t copy_count;
    bool term_is_unused; // it has had no change yet, so the first must leap: see change_begin
    uint8_t merge_stage;

    // A copy's.
    uint8_t taint;
    uint8_t refresh;
    uint8_t lack;
    uint64_t source; // the session that it takes changes from, or 0

    struct lineage lineage;

    // A copy's too, but out of the way of the owner's writes.
    uint32_t told_keys;      // 1 more than the count that its owner was told; 0 if told of no lack
    uint64_t outdated_after; // the id of the last round in which an outdated holder was current

    struct hold_table *holds; // NULL for none
};

// Every node has all the slots, so each line more costs it a MiB.
_Static_assert(sizeof(struct slot) <= (size_t)3 * CACHE_LINE_BYTES, "a slot is three cache lines");

// For loops that neither add nor remove one. With none, `copies` is NULL and must not be added to.
#define SLOT_EACH_COPY(each, slot)                                                                 \
    for (struct copy *each = (slot)->copies; each && each < (slot)->copies + (slot)->copy_count;   \
         each++)

// See sample.h. Any thread may read it.
struct hit_samples {
    _Atomic double copied_share;
    atomic_uint count;
};

// All the slots of a node. It does not own the store.
struct slots {
    const struct node_config *config;
    struct store *store;
    struct slot *all;
    uint8_t *memory; // of those
    _Atomic uint8_t *statuses;
    // By slot: how many of an owner's keys have a copy, at most. Any thread may read it.
    _Atomic uint32_t *copied_keys;
    // By slot, under its lock: pinned room that was not enough for all of a copy's items.
    int64_t *futile_room_bytes;
    atomic_bool any_lack;      // some copy here may have one
    atomic_bool census_is_due; // since slots have moved, there may be room to refill those
    // Some slot has had a delayed flush. Until then a read need not look at its struct slot.
    atomic_bool has_delayed_flushes;
    _Atomic uint32_t round_number; // of the last finished round, from before it changes any role
    atomic_bool is_upgrading;      // likewise: a member is from before REVISION_COLLECTIONS
    atomic_bool has_collections;   // an owner here has ever stored one
    struct receipts receipts;
    atomic_size_t held_slots, saved_bytes; // see holds.h
    struct wakeups wakeups;
    struct readers readers;
    struct apply_queues apply_queues;
    _Atomic uint64_t keys_received;

    // Bits, by slot, for those that an operation waits for: see slots_want.
    _Atomic uint64_t *wanted;
    atomic_bool any_wanted;

    // Worker 0's.
    size_t held; // how many have a role
    size_t tainted;
    struct outbox outbox;
    struct assembly *assemblies;
    int64_t sweep_ms; // of holds
    uint32_t swept_round;
    int64_t park_warning_ms; // when the next may be logged
    // By slot, in the last finished round. Any worker reads these under the slot's lock.
    bool *is_first_target; // this node
    bool *owner_leaves;
    tally sent, received, keys_sent, promoted, merged, abandoned_keys;

    struct hit_samples samples;
};

void slots_init(struct slots *slots, const struct node_config *config, struct store *store,
                struct bus *bus);
// Call when no thread is in a turn.
void slots_free(struct slots *slots);

// For store_config, with the slots as its context.
void slots_prefetch_forgetting(void *context, const struct store_key *keys, size_t count);
void slots_note_forgotten(void *context, const struct store_key *key, uint64_t version,
                          enum store_loss loss);

// These three need no lock. Without it, the answer is only a hint.
static inline unsigned slot_status(const struct slots *slots, unsigned number) {
    return atomic_load_explicit(&slots->statuses[number], memory_order_relaxed);
}

static inline enum slot_role slot_role(const struct slots *slots, unsigned number) {
    return (enum slot_role)(slot_status(slots, number) & STATUS_ROLE);
}

static inline bool slot_is_open(const struct slots *slots, unsigned number) {
    return slot_status(slots, number) & STATUS_OPEN;
}

// Also closes the slot, and clears its other STATUS_ bits but STATUS_HELD.
void slot_set_role(struct slots *slots, unsigned number, enum slot_role role);
// Tells the store whether the slot's items are spare copies. They are not if this node owns the
// slot or is to, nor if it is tainted, and so may have the only ones. slot_set_role does it too.
void slot_update_rank(struct slots *slots, unsigned number);
// Only for an owner, but for STATUS_PARKED and STATUS_HELD.
void slot_set_status(struct slots *slots, unsigned number, unsigned bits, bool on);

// Asks the rebalancer to take this slot first. Any worker may call, with no lock. Returns whether
// that is news, so that worker 0 should be woken.
bool slots_want(struct slots *slots, unsigned number);

// Call when a slot gets a time for a delayed flush, or 0.
static inline void slots_note_flush_time(struct slots *slots, int64_t flush_at_ms) {
    if (flush_at_ms) {
        slots->has_delayed_flushes = true;
    }
}

// Notes that a copy is without one of its owner's items.
void slot_note_lack(struct slots *slots, unsigned number, enum lack lack);

// Makes an owner a copy that takes changes from the session `source`, or from nobody if that is 0.
void slot_step_down(struct slots *slots, unsigned number, uint64_t source);

// Forgets the slot and its items.
void slot_drop(struct slots *slots, unsigned number);

// Pointers to copies last until the next of these two calls.
struct copy *slot_add_copy(struct slot *slot, struct channel *channel);
void slot_remove_copy(struct slot *slot, struct copy *copy);

struct copy *slot_find_copy(const struct slot *slot, const struct channel *channel); // or NULL
unsigned slot_count_copies(const struct slot *slot, enum copy_stage stage);

void copy_set_stage(struct copy *copy, enum copy_stage stage);

static inline bool copy_gets_changes(const struct copy *copy) {
    return copy->stage <= COPY_DROPPING;
}

// Whether it has been sent every item, and is to stay.
static inline bool copy_is_filled(const struct copy *copy) {
    return copy->stage == COPY_CONFIRMING || copy->stage == COPY_WHOLE;
}
