// What clients' and peers' sockets both need. Any thread may call.
#pragma once

#include "common/address.h"

#include <errno.h>
#include <stdbool.h>
#include <sys/socket.h>

// Returns a non-blocking SOCK_STREAM socket that listens, or a bound SOCK_DGRAM one. It never
// shares a port. On failure it returns -1, and appends to `error` a sentence that says what to do,
// naming `flag`, such as "--peer-port".
int socket_listen(const struct address *address, int type, const char *flag, struct buf *error);

// For an option that the socket can do without, so a failure is ignored.
static inline void socket_set_option(int fd, int level, int name, int value) {
    (void)setsockopt(fd, level, name, &value, sizeof value);
}

// After a read or a write has failed: whether it is only to be tried again later.
static inline bool socket_would_block(void) {
    return errno == EAGAIN || errno == EINTR;
}
