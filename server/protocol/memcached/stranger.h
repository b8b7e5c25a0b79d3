// Clients that speak another protocol to the memcached port. Only for server/protocol/memcached/.
#pragma once

#include "server/protocol/memcached/line.h"

// Each returns whether it saw a stranger. If so it has queued an answer, in the stranger's own
// protocol, that names the right port, and the caller parses no more.

// Looks at the first byte of a connection.
bool mc_turn_away_by_first_byte(struct session *session, uint8_t first);

// Looks at a line whose command, `name`, is unknown.
bool mc_turn_away_http(struct mc_line *line, struct bytes name);
