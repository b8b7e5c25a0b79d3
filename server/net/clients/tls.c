// Loads and replaces the TLS context for clients.
#include "server/net/clients/tls.h"

#include "common/tls_policy.h"
#include "common/util.h"
#include "server/config/certificates.h"

#include <openssl/err.h>
#include <pthread.h>

struct tls {
    const struct options *options;
    pthread_mutex_t lock; // guards the pointer; each connection holds a reference of its own
    SSL_CTX *context;
};

static SSL_CTX *load(const struct options *options, struct buf *error) {
    static const unsigned char session_context[] = "ringcache";
    SSL_CTX *context = certificates_load(options, error);
    if (!context) {
        return NULL;
    }
    tls_set_minimum_version(context);
    // Every protocol frames its requests, so one that is cut off is never taken for a whole one.
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_CIPHER_SERVER_PREFERENCE |
                                     SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_read_ahead(context, 1);
    // Tickets resume sessions without memory here.
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_session_id_context(context, session_context, sizeof session_context - 1);
    return context;
}

struct tls *tls_new(const struct options *options, struct buf *error) {
    SSL_CTX *context = load(options, error);
    if (!context) {
        return NULL;
    }
    struct tls *tls = must_calloc(1, sizeof *tls);
    tls->options = options;
    tls->context = context;
    pthread_mutex_init(&tls->lock, NULL);
    return tls;
}

void tls_free(struct tls *tls) {
    if (tls) {
        SSL_CTX_free(tls->context);
        pthread_mutex_destroy(&tls->lock);
        free(tls);
    }
}

void tls_reload(struct tls *tls) {
    struct buf error = {0};
    SSL_CTX *context = load(tls->options, &error);
    if (context) {
        pthread_mutex_lock(&tls->lock);
        SSL_CTX *old = tls->context;
        tls->context = context;
        pthread_mutex_unlock(&tls->lock);
        SSL_CTX_free(old);
        log_info("reloaded the TLS certificate");
    } else {
        log_error("keeping the old TLS certificate: %.*s", (int)error.size, (char *)error.data);
    }
    buf_free(&error);
}

static SSL *new_connection(struct tls *tls) {
    pthread_mutex_lock(&tls->lock);
    SSL *ssl = SSL_new(tls->context);
    pthread_mutex_unlock(&tls->lock);
    return ssl;
}

SSL *tls_accept(struct tls *tls, int fd) {
    SSL *ssl = new_connection(tls);
    if (!ssl || SSL_set_fd(ssl, fd) != 1) {
        SSL_free(ssl);
        ERR_clear_error();
        return NULL;
    }
    SSL_set_accept_state(ssl);
    return ssl;
}

SSL *tls_accept_http(struct tls *tls) {
    // A resumed session is not asked for a certificate. So one that began here without any must not
    // be taken for a session of the clients' ports.
    static const unsigned char session_context[] = "ringcache http";
    SSL *ssl = new_connection(tls);
    if (!ssl || SSL_set_session_id_context(ssl, session_context, sizeof session_context - 1) != 1) {
        SSL_free(ssl);
        ERR_clear_error();
        return NULL;
    }
    SSL_set_verify(ssl, SSL_get_verify_mode(ssl) & ~SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    return ssl;
}
