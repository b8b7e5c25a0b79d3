// Addresses as text.
#include "common/address.h"
#include "tests/unit/unit.h"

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

UNIT_MAIN("address", UNIT(both_families_are_read_and_written))
