// The peers that a node knows, and their ways in and out of its view.
#pragma once

#include "server/cluster/membership/state.h"

uint64_t table_name_hash(const char *name);
struct peer_entry table_keys(const struct member *member);

// The index of the first entry whose id is `id` or higher.
size_t table_index(const struct membership *m, uint64_t id);

// These return NULL if there is none.
struct gossip_peer *table_find(const struct membership *m, uint64_t id);
struct gossip_peer *table_member(const struct membership *m, uint64_t id); // only if in the view
struct gossip_peer *table_member_named(const struct membership *m, const char *name);

// The id of the member at an address, which may be this node, or 0.
uint64_t table_id_at(const struct membership *m, const struct gossip_address *address);

// Whether this node or a member now has the name or the address of `member`.
bool table_displaces(const struct membership *m, const struct member *member);

// Adds a peer outside the view. Returns NULL if the table is full.
struct gossip_peer *table_add(struct membership *m, const struct gossip_record *record);

void table_admit(struct membership *m, struct gossip_peer *peer);

// Takes a member out of the view, as dead or left.
void table_drop(struct membership *m, struct gossip_peer *peer, enum member_state state,
                const char *why);

// The peer has said that it is set aside. It may be in the view or not.
void table_set_aside(struct membership *m, struct gossip_peer *peer);

// See view.missing.
unsigned table_count_missing(const struct membership *m);

// Forgets the obsolete, and the oldest of too many lost. No other function frees a peer.
void table_prune(struct membership *m);

void table_free(struct membership *m);
