// TLS under evhttp, for --http-tls. It belongs to the HTTP server's thread.
#pragma once

#include <event2/http.h>
#include <openssl/types.h>
#include <stdbool.h>

enum http_opening {
    HTTP_OPENING_NONE_YET,
    HTTP_OPENING_TLS,
    HTTP_OPENING_REFUSED, // the client has gone, or has been told to use TLS
};

// A bufferevent for the server's side of `ssl`, which it takes over. It closes the socket that it
// is later given. NULL if `ssl` is, or when memory has run out.
struct bufferevent *http_tls_wrap(struct event_base *base, SSL *ssl);

// Looks at a connection's first byte without taking it, and answers a client that has no TLS.
enum http_opening http_tls_check_opening(int fd);

// Call just before any bufferevent of the port is freed.
void http_tls_close(struct bufferevent *buffered);

bool http_tls_is_encrypted(struct evhttp_request *request);

// Whether the client showed a certificate. One that --tls-ca does not trust ends the handshake.
bool http_tls_has_certificate(struct evhttp_request *request);
