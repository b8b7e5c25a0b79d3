// What the cluster lost during an import. A write that evicts another key succeeds, and so does one
// whose node fails afterwards, so only the nodes' own figures show these.
#pragma once

#include "deploy/ringctl/survey.h"

#include <cjson/cJSON.h>

struct losses {
    uint64_t evicted;
    size_t failed_nodes;  // that died, were restarted or were set aside
    size_t unasked_nodes; // whose evictions are unknown
    bool failures_cost_keys;
};

// Compares the cluster as it is now with `before`.
struct losses losses_since(const struct survey *before, struct ringcache *client);

// Whether keys that were copied may be missing.
bool losses_any(const struct losses *losses);

void losses_print(const struct losses *losses);
void losses_add_json(const struct losses *losses, cJSON *object);
