// Holds the node's identity, and loads and replaces its cluster keys.
#include "common/log.h"
#include "common/text.h"
#include "common/util.h"
#include "server/config/secrets.h"
#include "server/net/peer/tls.h"
#include "server/net/peer/transport_private.h"

#include <openssl/ssl.h>
#include <stdlib.h>

// From `text` if there is any, or else from the file at `path`.
static bool read_keys(struct cluster_keys *keys, const char *path, const char *text,
                      struct buf *error) {
    struct options options = {.cluster_key_file = text ? NULL : (char *)path};
    bool read = secrets_load(&options, NULL, text, error);
    if (read && !cluster_keys_derive(keys, &options.secrets)) {
        buf_printf(error, "OpenSSL could not derive secrets from the cluster key");
        read = false;
    }
    secrets_free(&options.secrets);
    return read;
}

static bool load_keys(struct peer_transport *transport, const struct peer_transport_config *config,
                      struct buf *error) {
    if (!read_keys(&transport->keys, config->key_file, config->key_text, error)) {
        return false;
    }
    transport->tls = peer_tls_context_new();
    if (!transport->tls) {
        buf_printf(error, "OpenSSL could not set up TLS 1.3 for the cluster key");
    }
    return transport->tls != NULL;
}

struct peer_transport *peer_transport_new(const struct peer_transport_config *config,
                                          struct buf *error) {
    struct peer_transport *transport = must_calloc(1, sizeof *transport);
    transport->id = config->id;
    transport->name = text_copy(bytes_of_text(config->name));
    transport->cluster = text_copy(bytes_of_text(config->cluster));
    transport->key_file = config->key_file ? text_copy(bytes_of_text(config->key_file)) : NULL;
    atomic_init(&transport->key_generation, 1);
    pthread_mutex_init(&transport->lock, NULL);
    if (!address_resolve(&transport->source, config->bind_host, 0, error) ||
        ((config->key_file || config->key_text) && !load_keys(transport, config, error))) {
        peer_transport_free(transport);
        return NULL;
    }
    return transport;
}

void peer_transport_free(struct peer_transport *transport) {
    if (!transport) {
        return;
    }
    OPENSSL_cleanse(&transport->keys, sizeof transport->keys);
    SSL_CTX_free(transport->tls);
    pthread_mutex_destroy(&transport->lock);
    free(transport->key_file);
    free(transport->cluster);
    free(transport->name);
    free(transport);
}

void peer_transport_reload(struct peer_transport *transport) {
    if (!transport->key_file) {
        return;
    }
    struct cluster_keys keys;
    struct buf cause = {0};
    if (read_keys(&keys, transport->key_file, NULL, &cause)) {
        pthread_mutex_lock(&transport->lock);
        transport->keys = keys;
        atomic_fetch_add(&transport->key_generation, 1);
        pthread_mutex_unlock(&transport->lock);
        log_info("reloaded the cluster key from %s: %s", transport->key_file,
                 keys.count == 1 ? "one key is valid" : "two keys are valid, and the first sends");
    } else {
        log_error("kept the old cluster key: %.*s", (int)cause.size, cause.data);
    }
    buf_free(&cause);
}

struct cluster_keys peer_transport_keys(struct peer_transport *transport) {
    pthread_mutex_lock(&transport->lock);
    struct cluster_keys keys = transport->keys;
    pthread_mutex_unlock(&transport->lock);
    return keys;
}
