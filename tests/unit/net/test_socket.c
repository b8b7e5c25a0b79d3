// Listening sockets.
#include "server/net/socket.h"
#include "tests/unit/unit.h"

#include <unistd.h>

static void expect_not_shared(int type) {
    struct address address;
    struct buf error = {0};
    CU_ASSERT_FATAL(address_parse(&address, "127.0.0.1", 0));
    int fd = socket_listen(&address, type, "--peer-port", &error);
    socklen_t size = sizeof address;
    CU_ASSERT_FATAL(getsockname(fd, &address.any, &size) == 0);
    CU_ASSERT_FATAL(socket_listen(&address, type, "--peer-port", &error) == -1);
    CU_ASSERT_PTR_NOT_NULL(strstr((char *)error.data, "choose another with --peer-port"));
    (void)close(fd);
    buf_free(&error);
}

static void a_port_is_never_shared(void) {
    expect_not_shared(SOCK_STREAM);
    expect_not_shared(SOCK_DGRAM);
}

UNIT_MAIN("socket", UNIT(a_port_is_never_shared))
