// The rules that every TLS context for clients follows, on the server's side and on the client's.
#pragma once

#include <openssl/ssl.h>
#include <stdbool.h>

// Asks for TLS 1.2 at least. A new context already holds the system's policy, from openssl.cnf, and
// that stands if it asks for more.
static inline void tls_set_minimum_version(SSL_CTX *context) {
    if (SSL_CTX_get_min_proto_version(context) < TLS1_2_VERSION) {
        SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    }
}

// Trusts each authority in a PEM file. By default OpenSSL ends a chain only at a root, so trusting
// one intermediate authority would mean trusting all its siblings too.
static inline bool tls_trust_file(SSL_CTX *context, const char *path) {
    return SSL_CTX_load_verify_file(context, path) == 1 &&
           X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN) == 1;
}
