// The client's side of TLS.
#include "common/client/tls.h"

#include "common/tls_error.h"
#include "common/tls_policy.h"

#include <arpa/inet.h>
#include <errno.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdlib.h>

struct tls_dialer {
    SSL_CTX *context;
    BIO_METHOD *quiet_socket; // OpenSSL's own uses write(), which raises SIGPIPE
};

static int socket_write(BIO *bio, const char *data, int size) {
    ssize_t sent = send(*(int *)BIO_get_data(bio), data, (size_t)size, MSG_NOSIGNAL);
    BIO_clear_retry_flags(bio);
    if (sent < 0 && (errno == EAGAIN || errno == EINTR)) {
        BIO_set_retry_write(bio);
    }
    return (int)sent;
}

static int socket_read(BIO *bio, char *data, int size) {
    ssize_t got = recv(*(int *)BIO_get_data(bio), data, (size_t)size, 0);
    BIO_clear_retry_flags(bio);
    if (got < 0 && (errno == EAGAIN || errno == EINTR)) {
        BIO_set_retry_read(bio);
    }
    return (int)got;
}

static long socket_control(BIO *bio, int command, long number, void *pointer) {
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

// A library must not prompt on the terminal for a key's passphrase.
static int no_passphrase(char *buffer, int size, int writing, void *context) {
    (void)buffer, (void)size, (void)writing, (void)context;
    return -1;
}

// Returns the name of what could not be loaded, or NULL.
static const char *load_files(SSL_CTX *context, const struct tls_files *files) {
    if (files->ca ? !tls_trust_file(context, files->ca)
                  : !SSL_CTX_set_default_verify_paths(context)) {
        return files->ca ? files->ca : "the system's authorities";
    }
    if (!files->cert) {
        return files->key;
    }
    if (SSL_CTX_use_certificate_chain_file(context, files->cert) != 1) {
        return files->cert;
    }
    const char *key = files->key ? files->key : files->cert;
    bool loaded = SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) == 1 &&
                  SSL_CTX_check_private_key(context) == 1;
    return loaded ? NULL : key;
}

struct tls_dialer *tls_dialer_new(const struct tls_files *files, struct buf *error) {
    ERR_clear_error();
    struct tls_dialer *dialer = calloc(1, sizeof(*dialer));
    if (dialer) {
        dialer->context = SSL_CTX_new(TLS_client_method());
        dialer->quiet_socket = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "ringcache socket");
    }
    if (!dialer || !dialer->context || !dialer->quiet_socket) {
        buf_printf(error, "cannot set up TLS");
        tls_dialer_free(dialer);
        return NULL;
    }
    BIO_meth_set_write(dialer->quiet_socket, socket_write);
    BIO_meth_set_read(dialer->quiet_socket, socket_read);
    BIO_meth_set_ctrl(dialer->quiet_socket, socket_control);
    tls_set_minimum_version(dialer->context);
    SSL_CTX_set_verify(dialer->context, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_options(dialer->context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_default_passwd_cb(dialer->context, no_passphrase);
    SSL_CTX_set_mode(dialer->context,
                     SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);

    const char *unusable = load_files(dialer->context, files);
    if (unusable) {
        const char *reason = tls_take_error();
        buf_printf(error, "cannot use %s for TLS: %s", unusable,
                   reason ? reason : "a key needs its certificate");
        tls_dialer_free(dialer);
        return NULL;
    }
    return dialer;
}

void tls_dialer_free(struct tls_dialer *dialer) {
    if (dialer) {
        SSL_CTX_free(dialer->context);
        BIO_meth_free(dialer->quiet_socket);
        free(dialer);
    }
}

static bool is_numeric(const char *host) {
    struct in6_addr address;
    return inet_pton(AF_INET, host, &address) == 1 || inet_pton(AF_INET6, host, &address) == 1;
}

SSL *tls_dial(struct tls_dialer *dialer, int *fd, const char *server_name) {
    SSL *ssl = SSL_new(dialer->context);
    BIO *bio = ssl ? BIO_new(dialer->quiet_socket) : NULL;
    if (!bio) {
        SSL_free(ssl);
        return NULL;
    }
    BIO_set_data(bio, fd);
    BIO_set_init(bio, 1);
    SSL_set_bio(ssl, bio, bio);
    SSL_set_connect_state(ssl);
    if (!is_numeric(server_name)) {
        SSL_set_tlsext_host_name(ssl, server_name);
    }
    return ssl;
}

bool tls_peer_is(SSL *ssl, const char *host) {
    X509 *certificate = SSL_get0_peer_certificate(ssl);
    if (!certificate) {
        return false;
    }
    if (is_numeric(host)) {
        return X509_check_ip_asc(certificate, host, 0) == 1;
    }
    return X509_check_host(certificate, host, 0, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS, NULL) == 1;
}

const char *tls_failure(SSL *ssl) {
    const char *reason = tls_take_error();
    long verdict = SSL_get_verify_result(ssl);
    return verdict == X509_V_OK ? reason : X509_verify_cert_error_string(verdict);
}
