// Runs a call's jobs: routes them, pipelines them to every node at once, and waits for the replies.
#pragma once

#include "common/client/client.h"

// Call after client_begin. Every job whose status is not an error yet has its status afterwards.
void dispatch_run(struct ringcache *client, struct job *jobs, size_t count);
