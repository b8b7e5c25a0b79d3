// The JSON behind the dashboard. docs/monitoring.md describes each document.
// For the HTTP server's thread. Each function appends to `out`, and keeps no pointer.
#pragma once

#include "server/admin/survey.h"

// `view` is NULL before the node has joined. `now_ms` is on the survey's clock.
void api_write_status(struct buf *out, const struct http_config *config, const struct view *view,
                      const struct survey *survey, int64_t now_ms);

void api_write_ring(struct buf *out, const struct view *view);
void api_write_location(struct buf *out, const struct view *view, struct bytes key);
