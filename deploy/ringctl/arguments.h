// Reads ringctl's command line against a table of commands, and prints the help from that table.
#pragma once

#include "deploy/ringctl/command.h"

// `commands` ends with NULL. Returns false if there is nothing to run: then it has printed the
// help, the version or an error, and set *code. Call arguments_free whatever the result.
bool arguments_parse(int argc, char **argv, const struct command *const *commands,
                     struct invocation *call, enum exit_code *code);
void arguments_free(struct invocation *call);
