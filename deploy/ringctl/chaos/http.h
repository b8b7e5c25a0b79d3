// One request to a node's HTTP port, for what the native protocol does not tell. Any thread.
#pragma once

#include "common/buf.h"

// `host` is numeric IPv4, and `password` may be NULL. Appends the reply's body to `body`, and
// returns its status, or 0 if there was no whole reply in time.
unsigned http_get(const char *host, unsigned port, const char *path, const char *password,
                  struct buf *body);
