// What a node holds of one slot. The store's lock for the slot guards it, and every function here
// needs that lock. Only the keeper changes roles and followers.
#pragma once

#include "server/cluster/link/channel.h"
#include "server/cluster/slots/lineage.h"

struct node;

enum slot_role {
    SLOT_NONE,
    SLOT_PARTIAL, // a copy is on its way
    SLOT_COPY,    // has every acknowledged write
    SLOT_OWNER,
};

enum {
    GATE_ROLE = 3,
    GATE_OPEN = 1 << 2,  // the owner takes operations
    GATE_BUSY = 1 << 3,  // the owner has copying, merging or a handover to do
    GATE_SHORT = 1 << 4, // it has fewer whole copies than the ring asks for
};

// Why a holder may never lead the slot again. It can still give its items to a merge.
enum slot_taint {
    TAINT_NONE = 0,
    TAINT_APART = 1,    // it was cut off from the leader, and may have taken writes of its own
    TAINT_OUTDATED = 2, // it served nothing while the cluster went on without it
};

enum follower_stage {
    // These receive the slot's changes, and writes wait for them.
    FOLLOWER_COPYING,
    FOLLOWER_CONFIRMING, // whole once it reaches `mark`
    FOLLOWER_WHOLE,
    FOLLOWER_DROPPING, // gone once it reaches `mark`
    // These are tainted holders, and exist only while the slot is closed for a merge.
    FOLLOWER_DONOR,
    FOLLOWER_DONATING,
    FOLLOWER_SPENT,
};

struct follower {
    struct channel *channel; // a reference
    enum follower_stage stage;
    uint64_t cursor;
    uint64_t mark;
    struct merge *merge; // while donating
};

// How far an owner is from opening a slot that had tainted holders.
enum slot_mending {
    MENDING_NONE,
    MENDING_MERGE,
    MENDING_CONFIRM, // the copies must have the result before the donors let go
};

struct slot {
    struct follower *followers;
    uint16_t follower_count;
    bool new_hands; // the term has had no change yet
    uint8_t taint;
    uint8_t mending;
    bool refreshing; // a copy is being replaced item by item
    struct lineage lineage;
    uint64_t source;         // the session that a copy takes changes from, or 0
    uint64_t outdated_after; // the stamp of the last round in which an outdated holder was current
};

// Also closes the slot, and clears its other GATE_ bits.
void slot_set_role(struct node *node, unsigned number, enum slot_role role);
void slot_set_gate(struct node *node, unsigned number, unsigned bits, bool on);

// Makes an owner a copy that has no followers, and takes changes from `source`.
void slot_step_down(struct node *node, unsigned number, uint64_t source);

// Forgets the slot and its items.
void slot_drop(struct node *node, unsigned number);

// Pointers to followers last until the next of these two calls.
struct follower *slot_add_follower(struct slot *slot, struct channel *channel,
                                   enum follower_stage stage);
void slot_remove_follower(struct slot *slot, struct follower *follower);
struct follower *slot_find_follower(const struct slot *slot, const struct channel *channel);

static inline bool follower_gets_changes(const struct follower *follower) {
    return follower->stage <= FOLLOWER_DROPPING;
}

// Sends `order` about a slot. Its lineage goes too, unless that is NULL.
void slot_send_order(struct channel *channel, unsigned number, Ringcache__Peer__SlotOrder order,
                     const struct lineage *lineage);

static inline Ringcache__Peer__SlotOrder slot_order(Ringcache__Peer__SlotOrder__Kind kind) {
    Ringcache__Peer__SlotOrder order = RINGCACHE__PEER__SLOT_ORDER__INIT;
    order.kind = kind;
    return order;
}

#define ORDER(name) RINGCACHE__PEER__SLOT_ORDER__KIND__##name

// Reads the lineage in an order into an empty one. Returns false if the order has none.
bool slot_read_lineage(const struct channel *channel, const Ringcache__Peer__SlotOrder *order,
                       struct lineage *lineage);
