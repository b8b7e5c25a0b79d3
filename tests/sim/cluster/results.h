// Writes a request down as the calls that it amounts to.
#pragma once

#include "tests/sim/cluster/request.h"

// Call when it is done, or when its client's node has ended without answering it.
void results_record(struct request *request);

// Shows one of a request's calls, with --trace.
void results_trace(const struct request *request, const struct call *call);
