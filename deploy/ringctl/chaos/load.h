// The clients of a chaos run: threads that send random, checked operations through every node.
// For the main thread.
#pragma once

#include "deploy/ringctl/chaos/ledger.h"

// What is done to a key follows from its number modulo KEY_ROLES. Any key may be read.
enum key_role {
    KEY_COLD,      // set once
    KEY_REWRITTEN, // set again and again, so that a miss is always a lost write
    KEY_RETIMED,   // also given long expiries
    KEY_FLEETING,  // also deleted, and given short expiries
    KEY_ROLES,
};

struct load;

// Both arguments outlive the load.
struct load *load_new(const struct fleet *fleet, struct ledger *ledger);
void load_free(struct load *load); // waits for the operations in flight

// Sends through just these nodes from now on.
void load_aim(struct load *load, node_set nodes);

// One client of each node only reads. Holding it back while its node is paused, until the others
// have rewritten keys, puts fresh reads in front of the node at the moment that it wakes.
void load_hold_readers(struct load *load, node_set nodes);

// Stops or resumes writing to half the keys, so that what a fault left there is not overwritten
// before it has been read.
void load_freeze_half(struct load *load, bool frozen);
