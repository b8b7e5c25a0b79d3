// The clients of a chaos run: threads that send random, checked operations through every node.
// For the main thread.
#pragma once

#include "deploy/ringctl/chaos/checked_load.h"

// What is done to a key follows from its number modulo KEY_ROLES. Any key may be read.
enum key_role {
    KEY_COLD,        // set once. In a full cache also deleted or set again, but seldom
    KEY_REWRITTEN,   // set again and again, so that a miss is always a lost write
    KEY_LONG_EXPIRY, // also given long expiries
    KEY_SHORT_LIVED, // also deleted, and given short expiries
    KEY_ROLES,
};

struct clients;

// Both arguments outlive the clients.
struct clients *clients_new(const struct cluster *cluster, struct checked_load *load);
void clients_free(struct clients *clients); // waits for the operations in flight

// Sends through just these nodes from now on.
void clients_aim(struct clients *clients, node_set nodes);

// One client of each node only reads. Holding it back while its node is paused, until the others
// have rewritten keys, puts fresh reads in front of the node at the moment that it wakes.
void clients_hold_readers(struct clients *clients, node_set nodes);

// Makes the writers delete keys in place of setting them, or stop that.
void clients_make_room(struct clients *clients, bool making_room);

// Stops or resumes writing to half the keys, so that what a fault left there is not overwritten
// before it has been read.
void clients_freeze_half(struct clients *clients, bool frozen);
