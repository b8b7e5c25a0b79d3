// What the main thread does for --state-dir as the node stops.
#pragma once

#include "server/cluster/node.h"
#include "server/protocol/server_api.h"
#include "server/runtime/state_dir.h"

// Saves a node that has closed, logs the outcome, and puts it in `farewell`. It asks `should_stop`
// now and then.
void saving_run(struct state_dir *dir, struct node *node, const struct save_setting *setting,
                bool (*should_stop)(void *context), void *context, struct farewell *farewell);

// Notes that the keys are lost, and why.
void saving_fail(struct farewell *farewell, const char *reason);
