// A connection as CLIENT LIST and CLIENT INFO show it.
#pragma once

#include "server/protocol/client_facts.h"

// protocol.describe
void resp_describe_client(const struct session *session, struct client_facts *facts);

// Appends one line, for a connection of any protocol. Any thread may call.
void resp_put_client_line(const struct client_facts *facts, struct buf *text);
