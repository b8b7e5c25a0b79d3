// Checks clients' passwords in constant time.
#include "server/config/password.h"

#include "common/util.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <pthread.h>

struct password {
    const struct options *options;
    pthread_mutex_t lock; // guards the rest
    bool known;           // false if OpenSSL failed, and then nothing matches
    uint8_t digest[SHA256_DIGEST_LENGTH];
};

static void set(struct password *password, const char *text) {
    pthread_mutex_lock(&password->lock);
    password->known = SHA256((const uint8_t *)text, strlen(text), password->digest) != NULL;
    pthread_mutex_unlock(&password->lock);
}

struct password *password_new(const struct options *options) {
    if (!options->secrets.password) {
        return NULL;
    }
    struct password *password = must_calloc(1, sizeof *password);
    password->options = options;
    pthread_mutex_init(&password->lock, NULL);
    set(password, options->secrets.password);
    return password;
}

void password_free(struct password *password) {
    if (password) {
        pthread_mutex_destroy(&password->lock);
        OPENSSL_cleanse(password, sizeof *password);
        free(password);
    }
}

bool password_matches(struct password *password, struct bytes guess) {
    uint8_t digest[SHA256_DIGEST_LENGTH];
    if (!password || !SHA256(guess.data, guess.size, digest)) {
        return false;
    }
    pthread_mutex_lock(&password->lock);
    bool same = password->known && CRYPTO_memcmp(digest, password->digest, sizeof digest) == 0;
    pthread_mutex_unlock(&password->lock);
    return same;
}

void password_reload(struct password *password) {
    if (!password || !password->options->password_file) {
        return;
    }
    struct secrets secrets = {0};
    struct buf error = {0};
    if (secrets_reload(password->options, &secrets, &error) && secrets.password) {
        set(password, secrets.password);
        log_info("reloaded the password");
    } else {
        log_error("keeping the old password: %.*s", (int)error.size, (char *)error.data);
    }
    secrets_free(&secrets);
    buf_free(&error);
}
