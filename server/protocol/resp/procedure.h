// Commands that run as procedures: see server/command/procedure.h.
//
// Such a command is planned like any other, as one operation that carries the whole command and
// names its keys. Wherever that operation runs, the row's `run` is called with `command->procedure`
// set, and writes the reply to command_out. Its session and client are stand-ins, which have the
// server, the clock, the database and RESP3, and last for this run.
#pragma once

#include "server/command/procedure.h"
#include "server/protocol/resp/command.h"

// Plans a command as a procedure. A row with COMMAND_PROCEDURE needs no call.
void command_as_procedure(struct command *command);

// Within a procedure: runs another command, and appends its reply, which may be an error. The name
// is the first of `args`. Returns false if the procedure has been stopped. A SELECT lasts for the
// rest of the procedure. Commands with COMMAND_NOT_IN_SCRIPT are refused.
bool procedure_call(struct command *caller, const struct bytes *args, size_t count, bool resp3,
                    struct buf *reply);

// procedure_load for a key in the command's database. It returns false if the procedure has been
// stopped, or if it has replied with an error. An absent key leaves `item` empty, and *found false.
bool command_load(struct command *command, struct bytes key, struct item *item, bool *found);

// procedure_store likewise.
bool command_store(struct command *command, struct bytes key, const struct item *item);
