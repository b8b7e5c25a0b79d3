// memcached's protocols: the binary one, and the text one with its meta commands.
#pragma once

#include "server/protocol/protocol.h"

extern const struct protocol protocol_memcached_binary, protocol_memcached_text;
