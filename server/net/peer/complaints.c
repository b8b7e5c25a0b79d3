// Logs what went wrong with peers, at a bounded rate, since anyone can reach the peer port.
#include "common/log.h"
#include "common/monotonic.h"
#include "server/net/peer/transport_private.h"

#include <stdarg.h>
#include <stdio.h>
#include <xxhash.h>

enum {
    COMPLAINT_INTERVAL_S = 30
};

void peer_complain(struct peer_transport *transport, enum complaint kind, const char *subject,
                   const char *format, ...) {
    int64_t now_s = monotonic_ms() / 1000;
    struct complaint_record *record =
        &transport->complaints[kind][XXH3_64bits(subject, strlen(subject)) % COMPLAINT_SUBJECTS];

    pthread_mutex_lock(&transport->lock);
    bool quiet = now_s < record->quiet_until_s;
    unsigned withheld = record->withheld++;
    if (!quiet) {
        *record = (struct complaint_record){.quiet_until_s = now_s + COMPLAINT_INTERVAL_S};
    }
    pthread_mutex_unlock(&transport->lock);
    if (quiet) {
        return;
    }

    char message[512];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (withheld) {
        log_warn("%s (and %u like it since the last report)", message, withheld);
    } else {
        log_warn("%s", message);
    }
}
