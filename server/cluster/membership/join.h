// Finding the others, at the start and for ever after: seeds, lost peers, and whole tables.
#pragma once

#include "server/cluster/membership/message.h"

void join_init(struct membership *m, bool resolving);

// Tries the seeds and the lost peers that are due.
void join_period(struct membership *m);

// Notes a message from a peer, and asks for its table if that may have something new.
void join_compare(struct membership *m, struct gossip_peer *peer, bool joined, uint64_t digest);

// Notes who answered at a seed's address.
void join_seed_answered(struct membership *m, const struct gossip_address *address, uint64_t id);

// Notes that a table came from a member that has a view.
void join_synced(struct membership *m);

// Answers a SYNC.
void join_send_table(struct membership *m, struct draft draft, struct buf *reply);

// Whether it is time for the first view.
bool join_ready(const struct membership *m);

// The view changed, so tables are worth asking for again soon.
void join_view_changed(struct membership *m);
