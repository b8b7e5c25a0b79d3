// The networks of --memcached-trust, whose clients need no password on --memcached-port.
#pragma once

#include "common/address.h"
#include "server/config/options.h"

// Reads `memcached_trust` into `trusted_networks`. On failure it appends the cause to `error`.
bool networks_settle(struct options *options, struct buf *error);

// Any thread may call.
bool networks_trust(const struct options *options, const struct address *client);
