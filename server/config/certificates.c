// Loads the files for clients' TLS, with errors that name the option at fault.
#include "server/config/certificates.h"

#include "common/tls_error.h"
#include "common/tls_policy.h"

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
        if (!tls_trust_file(context, options->tls_ca) ||
            !(names = SSL_load_client_CA_file(options->tls_ca))) {
            return fail(error, "--tls-ca", options->tls_ca, "readable PEM certificates");
        }
        SSL_CTX_set_client_CA_list(context, names);
        SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    }
    return true;
}

SSL_CTX *certificates_load(const struct options *options, struct buf *error) {
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (!context) {
        buf_printf(error, "cannot set up TLS: out of memory");
        return NULL;
    }
    SSL_CTX_set_default_passwd_cb_userdata(context, ""); // or OpenSSL would ask at the terminal
    if (!load_files(context, options, error)) {
        SSL_CTX_free(context);
        return NULL;
    }
    return context;
}
