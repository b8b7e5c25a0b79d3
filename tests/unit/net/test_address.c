// Addresses as text, listening sockets, and the node's clock.
#include "common/address.h"
#include "server/net/socket.h"
#include "server/runtime/clock.h"
#include "tests/unit/unit.h"

#include <time.h>
#include <unistd.h>

static void expect_address(const char *host, const char *expected, bool loopback, bool wildcard) {
    struct address address;
    char text[ADDRESS_TEXT_BYTES];
    CU_ASSERT_FATAL(address_parse(&address, host, 7400));
    CU_ASSERT_STRING_EQUAL(address_format(&address, text), expected);
    CU_ASSERT_EQUAL(address_is_loopback(&address), loopback);
    CU_ASSERT_EQUAL(address_is_wildcard(&address), wildcard);
}

static void both_families_are_read_and_written(void) {
    expect_address("127.3.2.1", "127.3.2.1:7400", true, false);
    expect_address("192.0.2.1", "192.0.2.1:7400", false, false);
    expect_address("0.0.0.0", "0.0.0.0:7400", false, true);
    expect_address("[::1]", "[::1]:7400", true, false);
    expect_address("::", "[::]:7400", false, true);
    expect_address("2001:db8:0::1", "[2001:db8::1]:7400", false, false);
    expect_address("::ffff:127.0.0.1", "127.0.0.1:7400", true, false);
    struct address address;
    CU_ASSERT_FALSE(address_parse(&address, "localhost", 1));
    CU_ASSERT_FALSE(address_parse(&address, "[::1", 1));
    CU_ASSERT_FALSE(address_parse(&address, "", 1));
}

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

static void the_skew_is_zero_until_the_time_steps_and_then_steady(void) {
    struct node_clock clock;
    node_clock_start(&clock);
    int64_t ahead_s = node_clock_ms(&clock) / 1000 - time(NULL);
    CU_ASSERT(ahead_s > -60 && ahead_s <= 1);
    int64_t skew_ms = 0;
    for (int i = 0; i < 1000; i++) {
        skew_ms |= node_clock_skew_ms(&clock, 0);
    }
    CU_ASSERT_EQUAL(skew_ms, 0);

    clock.origin_ns -= INT64_C(3600) * 1000 * 1000 * 1000; // as if the time went on by an hour
    while (skew_ms == 0) {
        skew_ms = node_clock_skew_ms(&clock, 0);
    }
    CU_ASSERT(skew_ms >= 3599998 && skew_ms <= 3600002);
    CU_ASSERT_EQUAL(node_clock_skew_ms(&clock, skew_ms + 1), skew_ms + 1);
}

UNIT_MAIN("address", UNIT(both_families_are_read_and_written), UNIT(a_port_is_never_shared),
          UNIT(the_skew_is_zero_until_the_time_steps_and_then_steady))
