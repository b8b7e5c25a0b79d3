// The default of --max-value.
#pragma once

#include "server/config/options.h"

// Sets `usual_value_bytes`, and `max_value_bytes` if it is 0 because it was not given.
void value_limit_settle(struct options *options);
