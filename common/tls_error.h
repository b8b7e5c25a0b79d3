// OpenSSL's queue of errors, as words for a message. Each thread has its own queue.
#pragma once

#include <openssl/err.h>
#include <string.h>

// The reason for the first error, or NULL if there is none. Clears them all. The text is static.
static inline const char *tls_take_error(void) {
    unsigned long code = ERR_get_error();
    ERR_clear_error();
    if (code == 0) {
        return NULL;
    }
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    return reason ? reason : "unknown TLS error";
}
