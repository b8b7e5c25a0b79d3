// Derives the secrets of cluster keys.
#include "server/net/peer/cluster_key.h"

#include <openssl/core_names.h>
#include <openssl/kdf.h>
#include <openssl/params.h>

bool cluster_key_derive(struct bytes from, struct bytes use, uint8_t secret[CLUSTER_SECRET_BYTES]) {
    OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, "SHA256", 0),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, (void *)from.data, from.size),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, (void *)use.data, use.size),
        OSSL_PARAM_construct_end(),
    };
    EVP_KDF *hkdf = EVP_KDF_fetch(NULL, "HKDF", NULL);
    EVP_KDF_CTX *context = EVP_KDF_CTX_new(hkdf);
    bool derived = context && EVP_KDF_derive(context, secret, CLUSTER_SECRET_BYTES, parameters) > 0;
    EVP_KDF_CTX_free(context);
    EVP_KDF_free(hkdf);
    return derived;
}

bool cluster_keys_derive(struct cluster_keys *keys, const struct secrets *secrets) {
    *keys = (struct cluster_keys){.count = secrets->cluster_key_count};
    for (unsigned i = 0; i < keys->count; i++) {
        struct bytes text = bytes_of_text(secrets->cluster_keys[i]);
        struct cluster_key *key = &keys->keys[i];
        if (!cluster_key_derive(text, bytes_of_text("ringcache 1 label"), key->label) ||
            !cluster_key_derive(text, bytes_of_text("ringcache 1 stream"), key->tls) ||
            !cluster_key_derive(text, bytes_of_text("ringcache 1 datagram"), key->datagram)) {
            return false;
        }
    }
    return true;
}

const struct cluster_key *cluster_keys_find(const struct cluster_keys *keys, struct bytes label) {
    for (unsigned i = 0; i < keys->count; i++) {
        if (bytes_equal(label, bytes_of(keys->keys[i].label, CLUSTER_SECRET_BYTES))) {
            return &keys->keys[i];
        }
    }
    return NULL;
}
