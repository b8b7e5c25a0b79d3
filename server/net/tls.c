// Loads and replaces the TLS context for clients.
#include "server/net/tls.h"

#include "common/util.h"

#include <openssl/err.h>
#include <pthread.h>

struct tls {
    const struct options *options;
    pthread_mutex_t lock; // guards the pointer; each connection holds a reference of its own
    SSL_CTX *context;
};

const char *tls_take_error(void) {
    unsigned long code = ERR_get_error();
    ERR_clear_error();
    if (code == 0) {
        return NULL;
    }
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    return reason ? reason : "unknown TLS error";
}

static bool fail(struct buf *error, const char *flag, const char *path, const char *expected) {
    const char *reason = tls_take_error();
    buf_printf(error, "cannot use %s %s (%s); it must be %s", flag, path,
               reason ? reason : "wrong contents", expected);
    return false;
}

static bool load_files(SSL_CTX *context, const struct options *options, struct buf *error) {
    if (SSL_CTX_use_certificate_chain_file(context, options->tls_cert) != 1) {
        return fail(error, "--tls-cert", options->tls_cert, "a readable PEM certificate");
    }
    if (SSL_CTX_use_PrivateKey_file(context, options->tls_key, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(context) != 1) {
        return fail(error, "--tls-key", options->tls_key,
                    "the certificate's PEM key, readable and with no passphrase");
    }
    if (options->tls_ca) {
        STACK_OF(X509_NAME) *names = NULL;
        if (SSL_CTX_load_verify_locations(context, options->tls_ca, NULL) != 1 ||
            !(names = SSL_load_client_CA_file(options->tls_ca))) {
            return fail(error, "--tls-ca", options->tls_ca, "readable PEM certificates");
        }
        SSL_CTX_set_client_CA_list(context, names);
        SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    }
    return true;
}

static SSL_CTX *load(const struct options *options, struct buf *error) {
    static const unsigned char session_context[] = "ringcache";
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (!context) {
        buf_printf(error, "cannot set up TLS: out of memory");
        return NULL;
    }
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    // Every protocol frames its requests, so one that is cut off is never taken for a whole one.
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_CIPHER_SERVER_PREFERENCE |
                                     SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_read_ahead(context, 1);
    // Tickets resume sessions without memory here.
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_session_id_context(context, session_context, sizeof session_context - 1);
    SSL_CTX_set_default_passwd_cb_userdata(context, ""); // or OpenSSL would ask at the terminal
    if (!load_files(context, options, error)) {
        SSL_CTX_free(context);
        return NULL;
    }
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

SSL *tls_accept(struct tls *tls, int fd) {
    pthread_mutex_lock(&tls->lock);
    SSL *ssl = SSL_new(tls->context);
    pthread_mutex_unlock(&tls->lock);
    if (!ssl || SSL_set_fd(ssl, fd) != 1) {
        SSL_free(ssl);
        ERR_clear_error();
        return NULL;
    }
    SSL_set_accept_state(ssl);
    return ssl;
}
