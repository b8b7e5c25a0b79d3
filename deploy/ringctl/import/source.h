// The server that is imported from. Nothing is ever written to it.
#pragma once

#include "deploy/ringctl/import/target.h"

struct source {
    struct url url; // with the password, wherever that came from
    struct dialer dialer;
};

// These copy every key, and call job_start once they know how many there are.
bool redis_import(const struct source *source, struct target *target);
bool memcached_import(const struct source *source, struct target *target);

#define SOURCE_PASSWORD_VARIABLE "RINGCTL_SOURCE_PASSWORD"
#define SOURCE_PASSWORD_ADVICE "give --source-password-file, or set " SOURCE_PASSWORD_VARIABLE
