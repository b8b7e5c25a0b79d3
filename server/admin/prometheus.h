// A node's figures in Prometheus's text format.
#pragma once

#include "server/protocol/host.h"

void prometheus_write(struct buf *out, const struct host *host, const struct snapshot *snapshot,
                      bool ready);
