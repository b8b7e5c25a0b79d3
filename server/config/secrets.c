// Reads the password and the cluster keys. No message here quotes either.
#include "server/config/secrets.h"

#include "common/text.h"
#include "server/config/file.h"

#include <stdlib.h>

enum {
    MIN_KEY_BYTES = 16,
    MAX_SECRET_BYTES = 1024,
};

// Returns NULL, or what is wrong with `text`.
typedef const char *secret_parser(struct bytes text, struct secrets *secrets);

static const char *parse_password(struct bytes text, struct secrets *secrets) {
    text = config_trim(text);
    struct bytes line = config_take_line(&text);
    if (line.size == 0) {
        return "it is empty";
    }
    if (text.size || line.size > MAX_SECRET_BYTES) {
        return "a password is one line of at most 1,024 bytes";
    }
    secrets->password = text_copy(line);
    return NULL;
}

static const char *parse_keys(struct bytes text, struct secrets *secrets) {
    while (text.size) {
        struct bytes key = config_trim(config_take_line(&text));
        if (key.size == 0) {
            continue;
        }
        if (key.size < MIN_KEY_BYTES || key.size > MAX_SECRET_BYTES) {
            return "a key has 16 to 1,024 bytes; make one with: openssl rand -hex 32";
        }
        if (secrets->cluster_key_count == OPTIONS_MAX_CLUSTER_KEYS) {
            return "it has more than two keys";
        }
        secrets->cluster_keys[secrets->cluster_key_count++] = text_copy(key);
    }
    return secrets->cluster_key_count ? NULL : "it is empty";
}

static void wipe(struct buf *buf) {
    if (buf->data) {
        explicit_bzero(buf->data, buf->capacity);
    }
    buf_free(buf);
}

static bool read_secret(const char *flag, const char *path, secret_parser *parse,
                        struct secrets *secrets, struct buf *error) {
    struct buf raw = {0};
    struct buf text = {0};
    struct buf cause = {0};
    bool ok = config_read_file(path, &raw, &cause);
    if (ok) {
        buf_printf(&cause, "%s: ", path);
        ok = config_decode(buf_bytes(&raw), &text, &cause);
    }
    const char *fault = ok ? parse(buf_bytes(&text), secrets) : "";
    if (fault) {
        buf_printf(error, "%s: %.*s%s", flag, (int)cause.size, cause.data, fault);
    }
    wipe(&raw);
    wipe(&text);
    buf_free(&cause);
    return !fault;
}

static bool read_files(const struct options *options, struct secrets *secrets, struct buf *error) {
    const char *password = options->password_file;
    const char *keys = options->cluster_key_file;
    return (!password ||
            read_secret("--password-file", password, parse_password, secrets, error)) &&
           (!keys || read_secret("--cluster-key-file", keys, parse_keys, secrets, error));
}

static bool take_variable(const char *name, const char *value, secret_parser *parse,
                          struct secrets *secrets, struct buf *error) {
    const char *fault = value ? parse(bytes_of_text(value), secrets) : NULL;
    if (fault) {
        buf_printf(error, "%s: %s", name, fault);
    }
    return !fault;
}

bool secrets_load(struct options *options, const char *password, const char *cluster_keys,
                  struct buf *error) {
    struct secrets *secrets = &options->secrets;
    return read_files(options, secrets, error) &&
           (options->password_file ||
            take_variable("RINGCACHE_PASSWORD", password, parse_password, secrets, error)) &&
           (options->cluster_key_file ||
            take_variable("RINGCACHE_CLUSTER_KEY", cluster_keys, parse_keys, secrets, error));
}

bool secrets_reload(const struct options *options, struct secrets *secrets, struct buf *error) {
    const struct secrets *first = &options->secrets;
    *secrets = (struct secrets){0};
    if (!read_files(options, secrets, error)) {
        secrets_free(secrets);
        return false;
    }
    if (!options->password_file && first->password) {
        secrets->password = text_copy(bytes_of_text(first->password));
    }
    for (unsigned i = 0; !options->cluster_key_file && i < first->cluster_key_count; i++) {
        secrets->cluster_keys[secrets->cluster_key_count++] =
            text_copy(bytes_of_text(first->cluster_keys[i]));
    }
    return true;
}

static void free_secret(char *secret) {
    if (secret) {
        explicit_bzero(secret, strlen(secret));
    }
    free(secret);
}

void secrets_free(struct secrets *secrets) {
    free_secret(secrets->password);
    for (unsigned i = 0; i < secrets->cluster_key_count; i++) {
        free_secret(secrets->cluster_keys[i]);
    }
    *secrets = (struct secrets){0};
}
