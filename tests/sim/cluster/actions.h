// What clients do. An action makes one request or several, on or around one key.
#pragma once

#include "tests/sim/cluster/clients.h"

// Makes a client do a few things at random, as one pipeline.
void actions_burst(struct client *client);

// Those that stories ask for by name.
action action_get, action_store, action_delete, action_set_twins, action_get_twins, action_flush,
    action_store_if_absent, action_touch, action_increment, action_refill;

// Flushes DB_DELAYED in every slot, after a delay.
void actions_flush_after(struct client *client, int64_t delay_ms);
