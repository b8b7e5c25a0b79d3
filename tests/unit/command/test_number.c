// Numbers to and from text.
#include "common/rng.h"
#include "common/util.h"
#include "server/command/number.h"
#include "tests/unit/unit.h"

#include <float.h>
#include <inttypes.h>

static void check_round_trip(int64_t number) {
    char expected[32];
    snprintf(expected, sizeof expected, "%" PRId64, number);
    uint8_t text[NUMBER_INTEGER_BYTES];
    struct bytes written = number_format_integer(text, number);
    int64_t read = 0;
    CU_ASSERT(bytes_equal(written, bytes_of_text(expected)));
    CU_ASSERT(number_parse_integer(written, &read) && read == number);
}

static void integers_round_trip(void) {
    check_round_trip(INT64_MIN);
    check_round_trip(INT64_MAX);
    for (uint64_t power = 1; power <= INT64_MAX; power *= 10) {
        check_round_trip((int64_t)power);
        check_round_trip(1 - (int64_t)power);
    }
    struct rng rng = {unit_seed()};
    for (int i = 0; i < 1000; i++) {
        check_round_trip((int64_t)(rng_next(&rng) >> i % 64));
    }
}

static void other_spellings_are_no_integers(void) {
    static const char *const texts[] = {"",
                                        "-",
                                        "-0",
                                        "01",
                                        "+1",
                                        " 1",
                                        "1 ",
                                        "1.0",
                                        "9223372036854775808",
                                        "-9223372036854775809",
                                        "18446744073709551617"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        CU_ASSERT(!number_parse_integer(bytes_of_text(texts[i]), &(int64_t){0}));
    }
}

static void floats(void) {
    static const char *const rows[][2] = {{"1.50", "1.5"}, {"3e3", "3000"},  {"-1e-30", "0"},
                                          {"", NULL},      {" 1", NULL},     {"1x", NULL},
                                          {"nan", NULL},   {"1e99999", NULL}};
    char room[NUMBER_FLOAT_BYTES];
    long double number = 0;
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        CU_ASSERT_EQUAL(number_parse_float(bytes_of_text(rows[i][0]), &number), rows[i][1] != NULL);
        CU_ASSERT(!rows[i][1] ||
                  bytes_equal(number_format_float(room, number), bytes_of_text(rows[i][1])));
    }
    CU_ASSERT(number_parse_float(number_format_float(room, -LDBL_MAX), &number));
    CU_ASSERT(number == -LDBL_MAX);
}

UNIT_MAIN("number", UNIT(integers_round_trip), UNIT(other_spellings_are_no_integers), UNIT(floats))
