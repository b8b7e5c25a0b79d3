// Checks that no CAS token of a key is given out for two values, whatever has failed or split.
#include "common/util.h"
#include "tests/sim/cluster/check.h"

static int by_token(const void *left, const void *right) {
    const struct call *a = *(const struct call *const *)left;
    const struct call *b = *(const struct call *const *)right;
    if (a->token != b->token) {
        return a->token < b->token ? -1 : 1;
    }
    return a->rank < b->rank ? -1 : 1;
}

void check_tokens(const struct key_history *on_key) {
    const struct call **given = must_calloc(on_key->count + 1, sizeof(struct call *));
    size_t count = 0;
    for (size_t i = 0; i < on_key->count; i++) {
        given[count] = on_key->calls[i];
        count += given[count]->token && given[count]->value > 0;
    }
    qsort((void *)given, count, sizeof(struct call *), by_token);
    for (size_t i = 1; i < count; i++) {
        if (given[i]->token == given[i - 1]->token && given[i]->value != given[i - 1]->value) {
            check_breach(on_key, "one CAS token for two values", given[i], given[i - 1]);
        }
    }
    free((void *)given);
}
