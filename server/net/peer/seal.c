// Seals datagrams with AES-256-GCM, and refuses replays.
//
//   | form: 1 | sender id: 8 | recipient id: 8 | counter: 8 | message, encrypted | tag: 16 |
//
// The header is authenticated, and its numbers are big-endian. Each process encrypts under a secret
// of its own, made from the cluster key and its id, so its counter is a safe nonce. No protobuf
// message starts with a byte below 8, which tells a sealed datagram from a plain one.
#include "server/net/peer/seal.h"

#include "common/big_endian.h"
#include "common/util.h"
#include "server/net/peer/replay.h"
#include "server/net/peer/transport_private.h"

#include <openssl/evp.h>
#include <stdlib.h>

enum {
    FORM = 1,
    FIRST_PLAIN_BYTE = 8,
    NUMBER_BYTES = 8,
    SENDER_AT = 1,
    RECIPIENT_AT = 9,
    COUNTER_AT = 17,
    HEADER_BYTES = 25,
    TAG_BYTES = 16,
    NONCE_BYTES = 12,
    DATAGRAM_MAX_BYTES = 65535,
};

_Static_assert(HEADER_BYTES + TAG_BYTES == PEER_SEAL_OVERHEAD_BYTES, "seal.h states the overhead");

struct peer_seal {
    struct peer_transport *transport;
    EVP_CIPHER_CTX *cipher;
    uint64_t counter;
    struct replay_guard guard;
    struct buf wrapped, unwrapped;
};

struct peer_seal *peer_seal_new(struct peer_transport *transport) {
    struct peer_seal *seal = must_calloc(1, sizeof *seal);
    seal->transport = transport;
    return seal;
}

void peer_seal_free(struct peer_seal *seal) {
    if (seal) {
        buf_free(&seal->unwrapped);
        buf_free(&seal->wrapped);
        replay_guard_free(&seal->guard);
        EVP_CIPHER_CTX_free(seal->cipher);
        free(seal);
    }
}

// Encrypts `input` and writes `tag`, or decrypts it and checks `tag`.
static bool run_cipher(struct peer_seal *seal, const struct cluster_key *key, bool encrypt,
                       const uint8_t *header, struct bytes input, uint8_t *output, uint8_t *tag) {
    if (!seal->cipher) {
        seal->cipher = EVP_CIPHER_CTX_new();
    }
    EVP_CIPHER_CTX *cipher = seal->cipher;
    uint8_t secret[CLUSTER_SECRET_BYTES];
    uint8_t nonce[NONCE_BYTES] = {0};
    memcpy(nonce, header + COUNTER_AT, sizeof(uint64_t));
    int size = 0;
    return cipher &&
           cluster_key_derive(bytes_of(key->datagram, sizeof key->datagram),
                              bytes_of(header + SENDER_AT, sizeof(uint64_t)), secret) &&
           EVP_CipherInit_ex(cipher, EVP_aes_256_gcm(), NULL, secret, nonce, encrypt) &&
           EVP_CipherUpdate(cipher, NULL, &size, header, HEADER_BYTES) &&
           EVP_CipherUpdate(cipher, output, &size, input.data, (int)input.size) &&
           (encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_SET_TAG, TAG_BYTES, tag) > 0) &&
           EVP_CipherFinal_ex(cipher, output + input.size, &size) &&
           (!encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, tag) > 0);
}

struct bytes peer_seal_wrap(struct peer_seal *seal, uint64_t recipient_id, struct bytes message) {
    if (!seal->transport->tls) {
        return message;
    }
    size_t size = message.size + PEER_SEAL_OVERHEAD_BYTES;
    uint8_t *datagram = size <= DATAGRAM_MAX_BYTES ? buf_reserve(&seal->wrapped, size) : NULL;
    if (!datagram) {
        return bytes_of(NULL, 0);
    }
    datagram[0] = FORM;
    big_endian_put(datagram + SENDER_AT, seal->transport->id, NUMBER_BYTES);
    big_endian_put(datagram + RECIPIENT_AT, recipient_id, NUMBER_BYTES);
    big_endian_put(datagram + COUNTER_AT, ++seal->counter, NUMBER_BYTES);
    struct cluster_keys keys = peer_transport_keys(seal->transport);
    bool sealed = run_cipher(seal, &keys.keys[0], true, datagram, message, datagram + HEADER_BYTES,
                             datagram + size - TAG_BYTES);
    return bytes_of(datagram, sealed ? size : 0);
}

static bool decrypt(struct peer_seal *seal, struct bytes datagram, struct bytes *message) {
    if (datagram.size < PEER_SEAL_OVERHEAD_BYTES || datagram.size > DATAGRAM_MAX_BYTES ||
        datagram.data[0] != FORM) {
        return false;
    }
    struct bytes input =
        bytes_of(datagram.data + HEADER_BYTES, datagram.size - PEER_SEAL_OVERHEAD_BYTES);
    uint8_t *output = buf_reserve(&seal->unwrapped, input.size);
    uint8_t tag[TAG_BYTES];
    memcpy(tag, input.data + input.size, sizeof tag);
    struct cluster_keys keys = peer_transport_keys(seal->transport);
    for (unsigned i = 0; output && i < keys.count; i++) {
        if (run_cipher(seal, &keys.keys[i], false, datagram.data, input, output, tag)) {
            *message = bytes_of(output, input.size);
            return true;
        }
    }
    return false;
}

static enum peer_seal_status reject(struct peer_seal *seal, enum complaint kind,
                                    const char *from_host, const char *cause) {
    peer_complain(seal->transport, kind, from_host, "dropped a datagram from %s: %s", from_host,
                  cause);
    return PEER_SEAL_REJECTED;
}

enum peer_seal_status peer_seal_unwrap(struct peer_seal *seal, struct bytes datagram,
                                       const char *from_host, struct bytes *message) {
    if (!seal->transport->tls) {
        if (datagram.size && datagram.data[0] < FIRST_PLAIN_BYTE) {
            return reject(seal, COMPLAINT_DATAGRAM, from_host,
                          "it seems to be under a cluster key, and this node has none");
        }
        *message = datagram;
        return PEER_SEAL_OK;
    }
    struct bytes opened;
    if (!decrypt(seal, datagram, &opened)) {
        return reject(seal, COMPLAINT_DATAGRAM, from_host,
                      "it is not sealed with this node's cluster key");
    }
    bool for_us = big_endian_get(datagram.data + RECIPIENT_AT, NUMBER_BYTES) == seal->transport->id;
    if (for_us &&
        !replay_guard_admit(&seal->guard, big_endian_get(datagram.data + SENDER_AT, NUMBER_BYTES),
                            big_endian_get(datagram.data + COUNTER_AT, NUMBER_BYTES))) {
        return reject(seal, COMPLAINT_REPLAY, from_host, "it is a replay, or came very late");
    }
    *message = opened;
    return for_us ? PEER_SEAL_OK : PEER_SEAL_NOT_FOR_US;
}
