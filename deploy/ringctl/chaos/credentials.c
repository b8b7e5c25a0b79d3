// Makes secrets with OpenSSL, and keeps them in files that exist only in memory.
#include "deploy/ringctl/chaos/credentials.h"

#include <inttypes.h>
#include <openssl/pem.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <sys/mman.h>

enum {
    PATH_BYTES = sizeof((struct credentials){0}.pem_file),
    SECRET_BYTES = sizeof((struct credentials){0}.password),
    VALID_S = 366 * 24 * 3600,
};

// The descriptor stays open, and children inherit it.
static BIO *memory_file(char path[PATH_BYTES]) {
    int file = memfd_create("credentials", 0);
    (void)snprintf(path, PATH_BYTES, "/proc/self/fd/%d", file);
    return file < 0 ? NULL : BIO_new_fd(file, BIO_NOCLOSE);
}

static bool make_secret(char secret[SECRET_BYTES], char path[PATH_BYTES]) {
    uint64_t random[2] = {0};
    BIO *file = memory_file(path);
    bool made = file && RAND_bytes((unsigned char *)random, sizeof random) == 1;
    (void)snprintf(secret, SECRET_BYTES, "%016" PRIx64 "%016" PRIx64, random[0], random[1]);
    made = made && BIO_puts(file, secret) > 0;
    BIO_free(file);
    return made;
}

static bool sign_itself(X509 *certificate, EVP_PKEY *key) {
    X509_NAME *name = X509_get_subject_name(certificate);
    X509_EXTENSION *names =
        X509V3_EXT_conf_nid(NULL, NULL, NID_subject_alt_name, "DNS:" CREDENTIALS_SERVER_NAME);
    bool done = names && X509_set_version(certificate, X509_VERSION_3) &&
                X509_add_ext(certificate, names, -1) &&
                X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC,
                                           (const uint8_t *)CREDENTIALS_SERVER_NAME, -1, -1, 0) &&
                X509_set_issuer_name(certificate, name) &&
                X509_gmtime_adj(X509_getm_notBefore(certificate), -VALID_S) &&
                X509_gmtime_adj(X509_getm_notAfter(certificate), VALID_S) &&
                X509_set_pubkey(certificate, key) && X509_sign(certificate, key, EVP_sha256());
    X509_EXTENSION_free(names);
    return done;
}

static bool make_certificate(char path[PATH_BYTES]) {
    BIO *file = memory_file(path);
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    bool made = file && key && certificate && sign_itself(certificate, key) &&
                PEM_write_bio_X509(file, certificate) &&
                PEM_write_bio_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL);
    X509_free(certificate);
    EVP_PKEY_free(key);
    BIO_free(file);
    return made;
}

bool credentials_make(struct credentials *credentials) {
    char cluster_key[SECRET_BYTES];
    return make_secret(credentials->password, credentials->password_file) &&
           make_secret(cluster_key, credentials->cluster_key_file) &&
           make_certificate(credentials->pem_file);
}
