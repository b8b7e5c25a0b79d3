// Escaping, and sizes and durations as people write them.
#include "common/rng.h"
#include "common/text.h"
#include "common/util.h"
#include "tests/unit/unit.h"

static void escapes_what_a_terminal_would_act_on(void) {
    static const char *const cases[][2] = {
        {"plain \\ \"text\"", "plain \\ \"text\""},
        {"a\r\nb\t", "a\\r\\nb\\t"},
        {"\x1b[2J\x7f", "\\x1b[2J\\x7f"},
        {"caf\xc3\xa9 \xf0\x9f\x94\x91", "caf\xc3\xa9 \xf0\x9f\x94\x91"},
        {"\xc2\x9b", "\\xc2\\x9b"},          // the one-character CSI
        {"\xe2\x80\xa8", "\\xe2\\x80\\xa8"}, // a line separator
        {"\xc0\x8a", "\\xc0\\x8a"},          // an overlong line feed
        {"\xed\xa0\x80", "\\xed\\xa0\\x80"}, // a surrogate
        {"\xe2\x82", "\\xe2\\x82"},          // cut short
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        CU_ASSERT_STRING_EQUAL(TEXT_SHOWN(bytes_of_text(cases[i][0])), cases[i][1]);
        CU_ASSERT_EQUAL(text_is_plain(bytes_of_text(cases[i][0])),
                        strcmp(cases[i][0], cases[i][1]) == 0);
    }
    CU_ASSERT_STRING_EQUAL(TEXT_SHOWN(bytes_of("a\0b", 3)), "a\\x00b");
}

static void cuts_between_characters(void) {
    char out[8];
    CU_ASSERT_STRING_EQUAL(text_escape_into(out, 8, bytes_of_text("1234567")), "1234567");
    CU_ASSERT_STRING_EQUAL(text_escape_into(out, 8, bytes_of_text("12345678")), "1234...");
    CU_ASSERT_STRING_EQUAL(text_escape_into(out, 8, bytes_of_text("123\xc3\xa9xyz")), "123...");
}

static void any_bytes_become_plain(void) {
    struct rng rng = {unit_seed()};
    struct buf out = {0};
    for (int round = 0; round < 20000; round++) {
        uint64_t noise = rng_next(&rng);
        out.size = 0;
        text_escape(&out, bytes_of(&noise, sizeof noise));
        CU_ASSERT(text_is_plain(buf_bytes(&out)) && strlen((char *)out.data) == out.size);
    }
    out.size = 0;
    text_append_json(&out, bytes_of_text("\"a\\\n"));
    CU_ASSERT_STRING_EQUAL(out.data, "\"\\\"a\\\\\\\\n\"");
    buf_free(&out);
}

static void reads_sizes(void) {
    static const struct {
        const char *text;
        uint64_t bytes;
    } good[] = {{"64mb", 64 << 20},     {"2G", 2ULL << 30}, {"1GiB", 1 << 30}, {"512Mi", 512 << 20},
                {"1.5 kB", 1024 + 512}, {"100", 100},       {"100B", 100}};
    static const char *const bad[] = {"",    "mb",    "-1mb", "1,5g",   "1.5",
                                      "1e9", "1 mbs", "1.g",  "64 m b", "99999999999t"};
    uint64_t bytes = 0;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        CU_ASSERT(text_parse_size(good[i].text, &bytes) && bytes == good[i].bytes);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        CU_ASSERT_FALSE(text_parse_size(bad[i], &bytes));
    }
    char shown[TEXT_SIZE_BYTES];
    CU_ASSERT_STRING_EQUAL(text_size(shown, 1023), "1023 B");
    CU_ASSERT_STRING_EQUAL(text_size(shown, 3 << 19), "1.5 MiB");
    CU_ASSERT_STRING_EQUAL(text_size(shown, UINT64_MAX), "16 EiB");
}

static void reads_durations(void) {
    int64_t ms = -1;
    CU_ASSERT(text_parse_duration("0", &ms) && ms == 0);
    CU_ASSERT(text_parse_duration("250ms", &ms) && ms == 250);
    CU_ASSERT(text_parse_duration("1.005 S", &ms) && ms == 1005);
    CU_ASSERT(text_parse_duration("2m", &ms) && ms == 120000);
    CU_ASSERT_FALSE(text_parse_duration("5", &ms));
    CU_ASSERT_FALSE(text_parse_duration("-5s", &ms));
}

static void counts_edits(void) {
    CU_ASSERT_EQUAL(text_distance("memory", "memory"), 0);
    CU_ASSERT_EQUAL(text_distance("memroy", "memory"), 1);
    CU_ASSERT_EQUAL(text_distance("", "port"), 4);
    CU_ASSERT_EQUAL(text_distance("copy", "copies"), 3);
}

UNIT_MAIN("text", UNIT(escapes_what_a_terminal_would_act_on), UNIT(cuts_between_characters),
          UNIT(any_bytes_become_plain), UNIT(reads_sizes), UNIT(reads_durations),
          UNIT(counts_edits))
