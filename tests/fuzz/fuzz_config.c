// Takes the input as a --config file, and its lines as flags and as the environment.
#include "common/text.h"
#include "server/config/addresses.h"
#include "server/config/secrets.h"
#include "tests/fuzz/harness.h"

#include <assert.h>

enum {
    MAX_WORDS = 32
};

// A refusal always says why, in text that is safe to print.
static void finish(struct sources *sources, bool valid) {
    valid = valid && addresses_settle_ports(sources) &&
            addresses_split_seeds(sources->options, sources->error);
    assert(valid == (sources->error->size == 0));
    assert(text_is_plain(buf_bytes(sources->error)));
    options_free(sources->options);
    buf_free(sources->error);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct options options;
    struct sources sources;
    struct buf error = {0};
    sources_begin(&sources, &options, &error);
    finish(&sources, sources_take_file(&sources, "file", bytes_of(data, size)));

    char *text = text_copy(bytes_of(data, size));
    sources_begin(&sources, &options, &error);
    finish(&sources, secrets_load(&options, size % 2 ? text : NULL, text, &error));

    char *words[MAX_WORDS + 1] = {0};
    int count = 0;
    for (char *rest = text; rest && count < MAX_WORDS;) {
        words[count++] = strsep(&rest, "\n");
    }
    sources_begin(&sources, &options, &error);
    finish(&sources, sources_take_flags(&sources, count, words));
    sources_begin(&sources, &options, &error);
    finish(&sources, sources_take_environment(&sources, words));
    free(text);
    return 0;
}
