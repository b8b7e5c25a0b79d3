// systemd's readiness protocol: one datagram to the socket named in NOTIFY_SOCKET.
#include "server/runtime/notify.h"

#include "common/log.h"

#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static void notify(const char *message) {
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un to = {.sun_family = AF_UNIX};
    size_t length = path ? strlen(path) : 0;
    if (length == 0 || length > sizeof to.sun_path) {
        return;
    }
    memcpy(to.sun_path, path, length);
    if (path[0] == '@') {
        to.sun_path[0] = '\0';
    }
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length);
    if (fd < 0 || sendto(fd, message, strlen(message), MSG_DONTWAIT | MSG_NOSIGNAL,
                         (struct sockaddr *)&to, size) < 0) {
        log_warn("cannot reach systemd at %s", path);
    }
    if (fd >= 0) {
        close(fd);
    }
}

void notify_awaiting_dns(void) {
    notify("STATUS=Waiting for a name in --join to resolve");
}

void notify_ready(void) {
    notify("READY=1\nSTATUS=In sync and serving");
}

void notify_stopping(void) {
    notify("STOPPING=1\nSTATUS=Handing its keys over");
}
