// The clients' password, kept as a digest. Any thread may use it, also during a reload.
#pragma once

#include "server/config/options.h"

struct password;

// Returns NULL if the node has no password. `options` outlives it.
struct password *password_new(const struct options *options);
void password_free(struct password *password); // accepts NULL

// The time that it takes says nothing of the password, not even its length. False for NULL.
bool password_matches(struct password *password, struct bytes guess);

// Reads --password-file again, and logs the outcome. If it is bad, nothing changes. Clients that
// gave the old password stay connected.
void password_reload(struct password *password);
