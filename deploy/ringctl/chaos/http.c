// Just enough of an HTTP client for a node, which closes the connection after one reply.
#include "deploy/ringctl/chaos/http.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    TIMEOUT_S = 5,
    REPLY_MAX_BYTES = 16 << 20,
};

static int connect_to(const char *host, unsigned port) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons((uint16_t)port)};
    struct timeval timeout = {.tv_sec = TIMEOUT_S};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd >= 0 && (inet_pton(AF_INET, host, &address.sin_addr) != 1 ||
                    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) != 0 ||
                    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) != 0 ||
                    connect(fd, (struct sockaddr *)&address, sizeof address) != 0)) {
        close(fd);
        return -1;
    }
    return fd;
}

static bool send_request(int fd, const char *host, const char *path, const char *password) {
    struct buf request = {0};
    buf_printf(&request, "GET %s HTTP/1.0\r\nHost: %s\r\n", path, host);
    if (password) {
        buf_printf(&request, "Authorization: Bearer %s\r\n", password);
    }
    buf_append_text(&request, "\r\n");
    bool sent = !request.failed &&
                send(fd, request.data, request.size, MSG_NOSIGNAL) == (ssize_t)request.size;
    buf_free(&request);
    return sent;
}

// Reads until the node closes, and ends `reply` with a NUL.
static bool receive_reply(int fd, struct buf *reply) {
    char piece[4096];
    ssize_t size = 0;
    do {
        size = TEMP_FAILURE_RETRY(recv(fd, piece, sizeof piece, 0));
        buf_append(reply, piece, size > 0 ? (size_t)size : 0);
    } while (size > 0 && reply->size < REPLY_MAX_BYTES);
    buf_append(reply, "", 1);
    return size == 0 && !reply->failed;
}

unsigned http_get(const char *host, unsigned port, const char *path, const char *password,
                  struct buf *body) {
    int fd = connect_to(host, port);
    if (fd < 0) {
        return 0;
    }
    struct buf reply = {0};
    unsigned status = 0;
    if (send_request(fd, host, path, password) && receive_reply(fd, &reply)) {
        const char *code = strchr((const char *)reply.data, ' ');
        const char *gap = strstr((const char *)reply.data, "\r\n\r\n");
        if (code && gap) {
            status = (unsigned)strtoul(code, NULL, 10);
            buf_append_text(body, gap + strlen("\r\n\r\n"));
        }
    }
    close(fd);
    buf_free(&reply);
    return status;
}
