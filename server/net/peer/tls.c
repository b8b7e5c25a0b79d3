// OpenSSL's TLS 1.3 with an external pre-shared key, over buffers.
#include "server/net/peer/tls.h"

#include "common/util.h"
#include "server/net/key_update.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>

enum {
    HANDSHAKE_MAX_BYTES = 16 << 10,
    RECORD_BYTES = SSL3_RT_MAX_PLAIN_LENGTH,
    // Far sooner than needed. An update costs microseconds, and so is routine and not a rare event.
    KEY_UPDATE_RECORDS = 1 << 12,
};

struct peer_tls {
    struct peer_transport *transport;
    SSL *ssl;
    BIO_METHOD *method;
    struct buf *wire;
    struct bytes received; // what OpenSSL has yet to take, during peer_tls_receive
    size_t handshake_bytes;
    bool established;
    struct key_update key_update;
    uint8_t label[CLUSTER_SECRET_BYTES]; // of the key in use
    unsigned key_generation;             // at which that key was last seen to be valid
};

static int wire_write(BIO *bio, const char *data, size_t size, size_t *written) {
    struct peer_tls *tls = BIO_get_data(bio);
    buf_append(tls->wire, data, size);
    *written = size;
    return !tls->wire->failed;
}

static int wire_read(BIO *bio, char *data, size_t room, size_t *taken) {
    struct peer_tls *tls = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    *taken = MIN_OF(room, tls->received.size);
    if (!*taken) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(data, tls->received.data, *taken);
    tls->received = bytes_after(tls->received, *taken);
    return 1;
}

static long wire_control(BIO *bio, int command, long number, void *pointer) {
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

// OpenSSL takes an external key in the form of a session to resume.
static SSL_SESSION *session_of(struct peer_tls *tls, const struct cluster_key *key) {
    static const uint8_t aes_128_gcm_sha256[] = {0x13, 0x01};
    memcpy(tls->label, key->label, sizeof tls->label);
    SSL_SESSION *session = SSL_SESSION_new();
    if (session && SSL_SESSION_set1_master_key(session, key->tls, sizeof key->tls) &&
        SSL_SESSION_set_cipher(session, SSL_CIPHER_find(tls->ssl, aes_128_gcm_sha256)) &&
        SSL_SESSION_set_protocol_version(session, TLS1_3_VERSION)) {
        return session;
    }
    SSL_SESSION_free(session);
    return NULL;
}

static int offer_key(SSL *ssl, const EVP_MD *digest, const unsigned char **label,
                     size_t *label_size, SSL_SESSION **session) {
    (void)digest; // there is only one cipher suite
    struct peer_tls *tls = SSL_get_app_data(ssl);
    struct cluster_keys keys = peer_transport_keys(tls->transport);
    *session = session_of(tls, &keys.keys[0]);
    *label = tls->label;
    *label_size = sizeof tls->label;
    return *session != NULL;
}

static int find_key(SSL *ssl, const unsigned char *label, size_t label_size,
                    SSL_SESSION **session) {
    struct peer_tls *tls = SSL_get_app_data(ssl);
    struct cluster_keys keys = peer_transport_keys(tls->transport);
    const struct cluster_key *key = cluster_keys_find(&keys, bytes_of(label, label_size));
    *session = key ? session_of(tls, key) : NULL;
    return 1; // with neither a key nor a certificate, the handshake fails
}

SSL_CTX *peer_tls_context_new(void) {
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    if (!context || !SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) ||
        !SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256") ||
        !SSL_CTX_set_num_tickets(context, 0)) {
        SSL_CTX_free(context);
        return NULL;
    }
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_clear_options(context, SSL_OP_ENABLE_MIDDLEBOX_COMPAT | SSL_OP_ALLOW_NO_DHE_KEX);
    SSL_CTX_set_psk_use_session_callback(context, offer_key);
    SSL_CTX_set_psk_find_session_callback(context, find_key);
    return context;
}

// Whether a call that returned `result` only ran out of input.
static bool wants_more(const struct peer_tls *tls, int result) {
    return SSL_get_error(tls->ssl, result) == SSL_ERROR_WANT_READ;
}

static bool shake_hands(struct peer_tls *tls) {
    ERR_clear_error();
    int result = SSL_do_handshake(tls->ssl);
    if (result != 1) {
        return wants_more(tls, result) && tls->handshake_bytes <= HANDSHAKE_MAX_BYTES;
    }
    // A handshake can also complete on a certificate, which proves nothing here.
    tls->established = SSL_session_reused(tls->ssl);
    return tls->established;
}

static bool connect_buffers(struct peer_tls *tls) {
    tls->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "peer");
    BIO *bio = NULL;
    if (tls->method && BIO_meth_set_write_ex(tls->method, wire_write) &&
        BIO_meth_set_read_ex(tls->method, wire_read) &&
        BIO_meth_set_ctrl(tls->method, wire_control)) {
        bio = BIO_new(tls->method);
    }
    if (bio) {
        BIO_set_data(bio, tls);
        BIO_set_init(bio, 1);
        SSL_set_bio(tls->ssl, bio, bio);
    }
    return bio != NULL;
}

struct peer_tls *peer_tls_new(struct peer_transport *transport, bool dialling, struct buf *wire) {
    struct peer_tls *tls = must_calloc(1, sizeof *tls);
    tls->transport = transport;
    tls->wire = wire;
    tls->ssl = SSL_new(transport->tls);
    if (tls->ssl && SSL_set_app_data(tls->ssl, tls) && connect_buffers(tls)) {
        key_update_watch(&tls->key_update, tls->ssl, KEY_UPDATE_RECORDS, "a peer");
        (dialling ? SSL_set_connect_state : SSL_set_accept_state)(tls->ssl);
        if (shake_hands(tls)) {
            return tls;
        }
    }
    peer_tls_free(tls);
    return NULL;
}

void peer_tls_free(struct peer_tls *tls) {
    if (tls) {
        SSL_free(tls->ssl);
        BIO_meth_free(tls->method);
        ERR_clear_error(); // the thread's queue is shared with clients' connections
        free(tls);
    }
}

static bool decrypt(struct peer_tls *tls, struct buf *plain) {
    ERR_clear_error();
    while (tls->received.size) {
        // With room for a whole record, nothing decrypted stays behind in OpenSSL.
        uint8_t *end = buf_reserve(plain, RECORD_BYTES);
        size_t size = 0;
        if (!end || !SSL_read_ex(tls->ssl, end, RECORD_BYTES, &size)) {
            return end && wants_more(tls, 0);
        }
        plain->size += size;
    }
    return true;
}

bool peer_tls_receive(struct peer_tls *tls, struct bytes received, struct buf *plain) {
    tls->received = received;
    if (!tls->established) {
        tls->handshake_bytes += received.size;
        if (!shake_hands(tls)) {
            return false;
        }
    }
    return !tls->established || decrypt(tls, plain);
}

bool peer_tls_send(struct peer_tls *tls, struct bytes plain) {
    if (!tls->established) {
        return false;
    }
    key_update_before_write(&tls->key_update, tls->ssl);
    size_t written = 0;
    return SSL_write_ex(tls->ssl, plain.data, plain.size, &written);
}

bool peer_tls_established(const struct peer_tls *tls) {
    return tls->established;
}

bool peer_tls_key_retired(struct peer_tls *tls) {
    unsigned generation = atomic_load(&tls->transport->key_generation);
    if (!tls->established || generation == tls->key_generation) {
        return false;
    }
    struct cluster_keys keys = peer_transport_keys(tls->transport);
    if (!cluster_keys_find(&keys, bytes_of(tls->label, sizeof tls->label))) {
        return true;
    }
    tls->key_generation = generation;
    return false;
}
