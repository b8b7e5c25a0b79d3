// The native protocol of proto/client.proto, which libringcache speaks.
#pragma once

#include "server/protocol/protocol.h"

extern const struct protocol protocol_native;
