// Redis's protocol, in versions 2 and 3.
#pragma once

#include "server/protocol/protocol.h"

extern const struct protocol protocol_resp;
