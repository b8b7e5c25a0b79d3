// Reads the secrets. For options.c, and for the peer transport, which keeps its own keys.
#pragma once

#include "server/config/options.h"

// Fills in `options->secrets` from the files that the options name, and otherwise from the values
// of the environment's two variables, which may be NULL. On failure appends the cause to `error`.
bool secrets_load(struct options *options, const char *password, const char *cluster_keys,
                  struct buf *error);
