// Where a router forwards to: for each slot, the member that it takes to be the owner. That starts
// as the last round's owner, and bounces correct it. Only for this folder, on the router's thread.
#pragma once

#include "server/cluster/route/forwarder.h"

// The router owns the forwarders that these two return, which last until their channels end.

// Returns NULL if this worker has no channel to that member.
struct forwarder *destinations_find_member(const struct router *router, uint64_t member_id);

// Returns NULL if an operation on the slot cannot be forwarded now.
struct forwarder *destinations_find_owner(struct router *router, unsigned slot);

// The peer of `tried` has said that it does not own the slot.
void destinations_rule_out(struct router *router, unsigned slot, const struct forwarder *tried);

// Stops waiting for the results that are overdue, or that cannot come.
void destinations_recall_overdue(struct router *router);

// Whether any peer has yet to answer a forwarded operation.
bool destinations_owe_results(const struct router *router);
