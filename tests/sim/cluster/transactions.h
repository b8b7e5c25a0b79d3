// The clients' transactions across slots, and their procedures.
//
// The accounts are opened together, with equal balances and a new epoch. From then on only
// transfers change them, so the balances of one epoch have one sum. A procedure may also count in
// tallies and lists, of which it names some and not others.
#pragma once

#include "server/command/procedure.h"
#include "tests/sim/cluster/clients.h"

action action_open_accounts, action_audit_accounts, action_transfer, action_transfer_in_pair,
    action_count, action_count_crosswise;

// For cluster_io.
void transactions_run_procedure(void *context, struct procedure *procedure, const struct op *op,
                                struct buf *reply);

// Whether a request's client's node may have held keys for it.
bool transactions_may_hold(const struct request *request);

// Writes down what the keys of such a request may have lost, as promise 9 allows.
void transactions_excuse_losses(const struct request *request, struct call base);

// Writes down the calls of a request that is a procedure.
void transactions_record(const struct request *request, struct call base);

// Checks the sum, if a request has read every account.
void transactions_check_sum(const struct request *request);
