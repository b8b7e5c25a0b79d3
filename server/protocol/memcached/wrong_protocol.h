// Clients that speak another protocol to the memcached port. Only for server/protocol/memcached/.
#pragma once

#include "server/protocol/memcached/line.h"

// These two return whether they saw such a client. If so they have queued its answer, and the
// caller parses no more.

// Looks at the first byte of a connection.
bool mc_turn_away_by_first_byte(struct session *session, uint8_t first);

// Looks at a line whose command, `name`, is unknown.
bool mc_turn_away_http(struct mc_line *line, struct bytes name);

// Names the right port, in the client's own protocol.
void mc_reply_wrong_protocol(const struct session *session, const struct request *request,
                             struct output *output);
