// A node's figures in Prometheus's text format. For the HTTP server's thread.
#pragma once

#include "server/protocol/server_api.h"

void prometheus_write(struct buf *out, const struct server_api *server,
                      const struct snapshot *snapshot, bool ready);
