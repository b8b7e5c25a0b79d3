// Opens listening sockets, with errors that say what to do.
#include "server/net/socket.h"

#include <unistd.h>

enum {
    BACKLOG = 65535 // the kernel lowers it to net.core.somaxconn
};

static void explain(const struct address *address, int type, const char *flag, int code,
                    struct buf *error) {
    char text[ADDRESS_TEXT_BYTES];
    buf_printf(error, "cannot listen on %s (%s, %s): ", address_format(address, text),
               type == SOCK_STREAM ? "TCP" : "UDP", flag);
    switch (code) {
    case EADDRINUSE:
        buf_printf(error,
                   "the port is already in use; stop the program that has it, or choose "
                   "another with %s",
                   flag);
        break;
    case EADDRNOTAVAIL:
    case EAFNOSUPPORT:
        buf_printf(error, "this machine has no such address; give --bind one that it has");
        break;
    case EACCES:
        buf_printf(error, "permission denied; choose a port above 1023 with %s", flag);
        break;
    default:
        buf_printf(error, "%s", strerror_r(code, text, sizeof text));
    }
}

static bool bind_and_listen(int fd, const struct address *address, int type) {
    int on = 1;
    if (address->any.sa_family == AF_INET6) {
        // So that "::" takes IPv4 too, whatever the system's default.
        socket_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    }
    // On TCP it only lets a restart ignore closing connections. On UDP it would share the port.
    if (type == SOCK_STREAM && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0) {
        return false;
    }
    return bind(fd, &address->any, address_size(address)) == 0 &&
           (type != SOCK_STREAM || listen(fd, BACKLOG) == 0);
}

int socket_listen(const struct address *address, int type, const char *flag, struct buf *error) {
    int fd = socket(address->any.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 && bind_and_listen(fd, address, type)) {
        return fd;
    }
    explain(address, type, flag, errno, error);
    if (fd >= 0) {
        (void)close(fd);
    }
    return -1;
}
