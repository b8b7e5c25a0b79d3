// Redis's protocol, in versions 2 and 3.
#pragma once

#include "server/protocol/protocol.h"

extern const struct protocol protocol_resp;

struct procedure;

// For cluster_io.run_procedure. `unix_skew_ms` is as in a session.
void resp_run_procedure(const struct server_api *server, int64_t unix_skew_ms,
                        struct procedure *procedure, const struct op *op, struct buf *reply);
