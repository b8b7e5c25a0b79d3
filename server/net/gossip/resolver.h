// Turns --join into addresses, again and again, without blocking its caller. One thread calls it.
#pragma once

#include "server/cluster/membership/membership.h"

struct resolver;

// `seeds` are HOST, HOST:PORT or [IPv6]:PORT, and are copied. `wake` is called from other threads
// when there may be something new, and never after resolver_free. Those threads start here, and
// inherit the caller's signal mask.
struct resolver *resolver_new(char *const *seeds, size_t count, uint16_t default_port,
                              void (*wake)(void *context), void *context);

// Does not wait for a look-up that is under way. Accepts NULL.
void resolver_free(struct resolver *resolver);

// Starts the look-ups that are due. If the addresses may have changed, or are newly known,
// returns all of them in an array that the caller frees. Otherwise returns NULL.
struct gossip_address *resolver_poll(struct resolver *resolver, int64_t now_ms, size_t *count);
