// The client's side of TLS, over a non-blocking socket and without SIGPIPE.
#pragma once

#include "common/buf.h"

#include <openssl/ssl.h>

// Any of the files may be NULL.
struct tls_files {
    char *ca, *cert, *key;
};

struct tls_dialer;

// On failure, appends why to `error` and returns NULL.
struct tls_dialer *tls_dialer_new(const struct tls_files *files, struct buf *error);
// Accepts NULL. Free its sessions first.
void tls_dialer_free(struct tls_dialer *dialer);

// A session over the socket in *fd, which outlives it. Returns NULL when memory has run out.
SSL *tls_dial(struct tls_dialer *dialer, int *fd, const char *server_name);

// After the handshake: whether the server's certificate is for a host name or numeric address.
bool tls_peer_is(SSL *ssl, const char *host);

// Why the last call on `ssl` failed, or NULL if OpenSSL does not say. The text lasts for ever.
const char *tls_failure(SSL *ssl);
