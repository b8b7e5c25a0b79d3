// The options that are addresses and ports: their defaults and their checks. For options.c.
// Each function returns false once it has appended a sentence to the error.
#pragma once

#include "server/config/sources.h"

// Gives the other ports their defaults, and checks that no two are equal.
bool addresses_settle_ports(struct sources *sources);

// Makes `bind` and `advertise` numeric, which may wait for DNS.
bool addresses_settle_hosts(struct sources *sources, bool *loopback);

// Splits `join` into `seeds`, and checks their form.
bool addresses_split_seeds(struct options *options, struct buf *error);
