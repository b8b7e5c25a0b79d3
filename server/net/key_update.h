// Updates a TLS 1.3 connection's traffic keys before they wear out, which OpenSSL 3.0 leaves to its
// caller. RFC 8446, section 5.5, allows AES-GCM 2^24.5 full records under one key.
// It belongs to the connection's thread.
#pragma once

#include <openssl/ssl.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    // The other side is asked to update at twice the interval, which this keeps within the limit.
    KEY_UPDATE_LONGEST_INTERVAL = 1 << 23,
};

struct key_update {
    uint32_t interval;       // in records, each counted as a full one
    uint32_t sent, received; // records under the present keys
    bool requested;          // the other side was asked to update, and has yet to
    const char *subject;     // what the log calls the other side
};

// Starts counting the records of `ssl`. `update` stays where it is until `ssl` is freed, and
// `subject` is static.
void key_update_watch(struct key_update *update, SSL *ssl, uint32_t interval, const char *subject);

// Call before each SSL_write, which then sends a KeyUpdate first if one is due.
void key_update_before_write(struct key_update *update, SSL *ssl);
