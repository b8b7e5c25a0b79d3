// Runs a group atomically across slots, from its client's node: it takes the group's keys at their
// owners, runs the operations there, and lets go. docs/transactions.md explains why that is safe.
#pragma once

#include "server/cluster/route/coordinators.h"

// The body of a coordinator's fiber. It answers the client.
void transaction_run(struct coordinator *coordinator);
