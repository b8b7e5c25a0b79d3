// A given --max-value holds for every protocol, and buffers and timeouts grow to suit it. The
// default works the other way round: it takes what the other options leave room for.
#include "server/config/value_limit.h"

#include "common/util.h"

enum {
    USUAL_BYTES = 1024 * 1024, // memcached's own limit, and release 0.1's default
    MOST_BYTES = 32 * 1024 * 1024,
};

void value_limit_settle(struct options *options) {
    if (options->max_value_bytes) {
        options->usual_value_bytes = options->max_value_bytes;
        return;
    }
    size_t buffered_bytes = MIN_OF(options->client_buffer_bytes / OPTIONS_CLIENT_BUFFER_VALUES,
                                   options->total_buffer_bytes / OPTIONS_TOTAL_BUFFER_VALUES);
    size_t room_bytes = MIN_OF(options->memory_bytes, buffered_bytes);
    options->usual_value_bytes = USUAL_BYTES;
    options->max_value_bytes = MIN_OF(MAX_OF(room_bytes, USUAL_BYTES), MOST_BYTES);
}
