// Connects ringctl to a cluster as its common flags say.
#pragma once

#include "deploy/ringctl/command.h"

// --server, or its default.
const char *flag_servers(const struct invocation *call);

// Whether --server names just one node, so that a request to it cannot fail over to another.
bool flag_has_one_server(const struct invocation *call);

// Reads the password in the file that a flag names, or else in an environment variable. The caller
// frees *password, which is NULL if there is none. For a bad file it prints why, and returns false.
bool flag_password(const struct invocation *call, const char *name, const char *variable,
                   char **password);

// A client for `servers`, or for --server if that is NULL, which the caller frees. If a flag is
// wrong, prints why and returns NULL.
struct ringcache *connect_client(const struct invocation *call, const char *servers);
