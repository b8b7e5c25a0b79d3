// MULTI, EXEC and WATCH, as the rest of the protocol sees them.
#pragma once

#include "server/protocol/resp/command.h"

// Queues a command that came after MULTI, or refuses it.
void transaction_queue(struct command *command);

// Notes that a command was refused, so that an open transaction runs nothing.
void transaction_spoil(struct client *client);

// While client.transaction is running: gives the barrier of EXEC its operations, and then writes
// the reply.
enum reply_status transaction_resume(struct session *session, struct request *request,
                                     struct output *output);

// Forgets the queued commands and the watched keys.
void transaction_end(struct session *session);

// Fills the first `watch_count` of `count` operations with checks that skip all the rest.
void watch_fill_checks(const struct transaction *transaction, struct op *ops, size_t count);
