// Tries a client's transaction until it succeeds, or may not be tried again.
#pragma once

#include "server/cluster/route/coordinators.h"

// The body of a coordinator's fiber. It answers the client, and then releases any keys that are
// still held.
void retries_run(struct coordinator *coordinator);
