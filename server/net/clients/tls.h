// The certificates for clients' TLS. Any thread may use them, also during a reload.
#pragma once

#include "server/config/options.h"

#include <openssl/ssl.h>

struct tls;

// Loads --tls-cert, --tls-key and --tls-ca. On failure returns NULL, and appends why to `error`.
// `options` outlives it.
struct tls *tls_new(const struct options *options, struct buf *error);
void tls_free(struct tls *tls); // accepts NULL

// Loads the files again for later connections, and logs the outcome. If one is bad, nothing
// changes.
void tls_reload(struct tls *tls);

// The server's side of a new connection, which the caller frees. NULL when memory has run out.
SSL *tls_accept(struct tls *tls, int fd);

// The same for the HTTP port, with no socket yet. There a client may leave its certificate out.
SSL *tls_accept_http(struct tls *tls);
