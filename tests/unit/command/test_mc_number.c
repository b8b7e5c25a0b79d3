// memcached's decimals, at their edges.
#include "server/command/mc_number.h"

#include "common/util.h"
#include "tests/unit/unit.h"

static void reads_unsigned_numbers_leniently(void) {
    static const struct {
        const char *text;
        uint64_t number;
    } GOOD[] = {{"0", 0},
                {"007", 7},
                {" \t+5", 5},
                {"12  ", 12},
                {"3 x", 3},
                {"-0", 0},
                {"18446744073709551615", UINT64_MAX}};
    static const char *const BAD[] = {
        "", " ", "+", "-1", "5x", "1.5", "0x1", "18446744073709551616", "99999999999999999999"};
    uint64_t number = 0;
    for (size_t i = 0; i < COUNT_OF(GOOD); i++) {
        CU_ASSERT(mc_parse_unsigned(bytes_of_text(GOOD[i].text), &number));
        CU_ASSERT_EQUAL(number, GOOD[i].number);
    }
    for (size_t i = 0; i < COUNT_OF(BAD); i++) {
        CU_ASSERT_FALSE(mc_parse_unsigned(bytes_of_text(BAD[i]), &number));
    }
}

static void reads_the_whole_signed_range(void) {
    int64_t number = 0;
    CU_ASSERT(mc_parse_signed(bytes_of_text("-9223372036854775808"), &number));
    CU_ASSERT_EQUAL(number, INT64_MIN);
    CU_ASSERT(mc_parse_signed(bytes_of_text("9223372036854775807"), &number));
    CU_ASSERT_EQUAL(number, INT64_MAX);
    CU_ASSERT_FALSE(mc_parse_signed(bytes_of_text("9223372036854775808"), &number));
    CU_ASSERT_FALSE(mc_parse_signed(bytes_of_text("-9223372036854775809"), &number));
    CU_ASSERT_FALSE(mc_parse_signed(bytes_of_text("--1"), &number));
}

static void writes_numbers_beyond_the_signed_range(void) {
    static const char *const TEXTS[] = {"0", "9223372036854775807", "9223372036854775808",
                                        "10000000000000000000", "18446744073709551615"};
    for (size_t i = 0; i < COUNT_OF(TEXTS); i++) {
        uint8_t room[NUMBER_INTEGER_BYTES];
        uint64_t number = 0;
        CU_ASSERT(mc_parse_unsigned(bytes_of_text(TEXTS[i]), &number));
        size_t size = (size_t)(mc_put_unsigned(room, number) - room);
        CU_ASSERT(bytes_equal(bytes_of(room, size), bytes_of_text(TEXTS[i])));
    }
}

UNIT_MAIN("mc_number", UNIT(reads_unsigned_numbers_leniently), UNIT(reads_the_whole_signed_range),
          UNIT(writes_numbers_beyond_the_signed_range))
