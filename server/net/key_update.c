// Counts a TLS connection's records, and schedules KeyUpdate messages.
#include "server/net/key_update.h"

#include "common/log.h"

#include <openssl/err.h>

// OpenSSL shows this every record's header and every handshake message, in both directions.
static void observe(int sending, int version, int type, const void *data, size_t size, SSL *ssl,
                    void *context) {
    (void)version, (void)ssl;
    struct key_update *update = context;
    uint32_t *records = sending ? &update->sent : &update->received;
    if (type == SSL3_RT_HEADER) {
        *records += *records < UINT32_MAX;
    } else if (type == SSL3_RT_HANDSHAKE && size && *(const uint8_t *)data == SSL3_MT_KEY_UPDATE) {
        log_debug("updated the TLS key for %s %s, after %u records",
                  sending ? "sending to" : "receiving from", update->subject, *records);
        *records = 0;
        update->requested &= sending != 0;
    }
}

void key_update_watch(struct key_update *update, SSL *ssl, uint32_t interval, const char *subject) {
    *update = (struct key_update){.interval = interval, .subject = subject};
    SSL_set_msg_callback(ssl, observe);
    SSL_set_msg_callback_arg(ssl, update);
}

void key_update_before_write(struct key_update *update, SSL *ssl) {
    // Each side updates the key that it sends with. Most clients, and nodes of release 0.1, do so
    // only when asked.
    bool request = !update->requested && update->received / 2 >= update->interval;
    if ((update->sent < update->interval && !request) || SSL_version(ssl) != TLS1_3_VERSION) {
        return;
    }
    // It is refused while a record or an earlier update is half written. The next write tries
    // again.
    if (SSL_key_update(ssl, request ? SSL_KEY_UPDATE_REQUESTED : SSL_KEY_UPDATE_NOT_REQUESTED)) {
        update->requested |= request;
    } else {
        ERR_clear_error();
    }
}
