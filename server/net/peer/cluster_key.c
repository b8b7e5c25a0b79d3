// Reads cluster keys, and derives their secrets.
#include "server/net/peer/cluster_key.h"

#include <ctype.h>
#include <errno.h>
#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/kdf.h>
#include <openssl/params.h>
#include <stdio.h>

enum {
    FILE_MAX_BYTES = 4096
};

static const char how_to_make[] = "make one with `openssl rand -base64 32`";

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

// Takes the next line off `text`, without the space around it.
static struct bytes next_line(struct bytes *text) {
    const uint8_t *newline = memchr(text->data, '\n', text->size);
    struct bytes line =
        bytes_of(text->data, newline ? (size_t)(newline - text->data) + 1 : text->size);
    *text = bytes_after(*text, line.size);
    while (line.size && isspace(line.data[0])) {
        line = bytes_after(line, 1);
    }
    while (line.size && isspace(line.data[line.size - 1])) {
        line.size--;
    }
    return line;
}

static bool add_key(struct cluster_keys *keys, struct bytes line, struct buf *error) {
    if (keys->count == CLUSTER_KEYS_MAX) {
        buf_printf(error, "it has more than %d keys; give one a line", CLUSTER_KEYS_MAX);
        return false;
    }
    if (line.size < CLUSTER_KEY_MIN_BYTES) {
        buf_printf(error, "key %u is shorter than %d characters; %s", keys->count + 1,
                   CLUSTER_KEY_MIN_BYTES, how_to_make);
        return false;
    }
    struct cluster_key *key = &keys->keys[keys->count++];
    if (!cluster_key_derive(line, bytes_of_text("ringcache 1 label"), key->label) ||
        !cluster_key_derive(line, bytes_of_text("ringcache 1 stream"), key->stream) ||
        !cluster_key_derive(line, bytes_of_text("ringcache 1 datagram"), key->datagram)) {
        buf_printf(error, "OpenSSL could not derive secrets from it");
        return false;
    }
    return true;
}

bool cluster_keys_parse(struct cluster_keys *keys, struct bytes text, struct buf *error) {
    *keys = (struct cluster_keys){0};
    if (text.size >= 3 && memcmp(text.data, "\xef\xbb\xbf", 3) == 0) {
        text = bytes_after(text, 3);
    }
    while (text.size) {
        struct bytes line = next_line(&text);
        if (line.size && !add_key(keys, line, error)) {
            return false;
        }
    }
    if (!keys->count) {
        buf_printf(error, "it is empty; %s", how_to_make);
    }
    return keys->count > 0;
}

bool cluster_keys_read(struct cluster_keys *keys, const char *path, struct buf *error) {
    FILE *file = fopen(path, "re");
    if (!file) {
        buf_printf(error, "%s", strerror(errno));
        return false;
    }
    uint8_t text[FILE_MAX_BYTES + 1];
    size_t size = fread(text, 1, sizeof text, file);
    bool parsed = false;
    if (ferror(file)) {
        buf_printf(error, "%s", strerror(errno));
    } else if (size > FILE_MAX_BYTES) {
        buf_printf(error, "it is longer than %d bytes", FILE_MAX_BYTES);
    } else {
        parsed = cluster_keys_parse(keys, bytes_of(text, size), error);
    }
    (void)fclose(file);
    OPENSSL_cleanse(text, sizeof text);
    return parsed;
}

const struct cluster_key *cluster_keys_find(const struct cluster_keys *keys, struct bytes label) {
    for (unsigned i = 0; i < keys->count; i++) {
        if (bytes_equal(label, bytes_of(keys->keys[i].label, CLUSTER_SECRET_BYTES))) {
            return &keys->keys[i];
        }
    }
    return NULL;
}
