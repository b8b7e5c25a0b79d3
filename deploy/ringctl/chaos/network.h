// Real partitions: nftables rules, in a network namespace that ends with this process.
#pragma once

#include "common/buf.h"

enum network_access {
    NETWORK_OWN,      // links can be cut
    NETWORK_UNCUT,    // they cannot, but loopback works
    NETWORK_UNUSABLE, // the process is in a namespace whose loopback is down
};

// Moves the process to a namespace of its own. Call it before starting any thread or node.
// Unless the result is NETWORK_OWN, it appends the cause to `cause`.
enum network_access network_isolate(struct buf *cause);

// Adds to `rules` that packets from one IPv4 address to another vanish. `packets` says which, as an
// nftables match; "" is all.
void network_add_cut(struct buf *rules, const char *from, const char *to, const char *packets);

// Replaces the rules in force, all at once; none heals the network. It refuses unless this process
// has made a namespace.
bool network_apply(struct bytes rules);
