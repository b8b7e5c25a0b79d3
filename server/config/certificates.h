// Reads --tls-cert, --tls-key and --tls-ca: for --check-config, and for the client ports.
// Any thread may call.
#pragma once

#include "server/config/options.h"

#include <openssl/ssl.h>

// Returns a server's context that holds them, which the caller frees with SSL_CTX_free. On failure
// it returns NULL, and appends why to `error`.
SSL_CTX *certificates_load(const struct options *options, struct buf *error);
