// TLS 1.3 between peers, authenticated both ways by the cluster key and with no certificates.
// It works on buffers, so that a whole batch of records leaves in one write. One thread at a time.
#pragma once

#include "server/net/peer/transport_private.h"

struct peer_tls;

// These return NULL when memory has run out.
SSL_CTX *peer_tls_context_new(void);
// Whatever is to be sent, starting with a dialler's first message, is appended to `wire`.
struct peer_tls *peer_tls_new(struct peer_transport *transport, bool dialling, struct buf *wire);
void peer_tls_free(struct peer_tls *tls); // accepts NULL

// Takes all of `received`, and appends what it decrypts to `plain`. False ends the connection.
bool peer_tls_receive(struct peer_tls *tls, struct bytes received, struct buf *plain);

// Only once established. False ends the connection.
bool peer_tls_send(struct peer_tls *tls, struct bytes plain);

// Whether the peer has shown that it has the key.
bool peer_tls_established(const struct peer_tls *tls);

// Whether the key that the connection was opened with has since been taken out of the key file.
bool peer_tls_key_retired(struct peer_tls *tls);
