// Converts between the times in commands and the node's clock.
#include "server/protocol/resp/expiry.h"

#include "common/util.h"
#include "server/protocol/resp/command.h"

// Leaves room to move a time between the clocks of two nodes.
static const int64_t LATEST_MS = INT64_MAX / 2;

static const struct {
    const char *option;
    int64_t unit_ms;
    bool from_now;
} FORMS[] = {
    [EXPIRY_SECONDS] = {"ex", 1000, true},
    [EXPIRY_MS] = {"px", 1, true},
    [EXPIRY_UNIX_SECONDS] = {"exat", 1000, false},
    [EXPIRY_UNIX_MS] = {"pxat", 1, false},
};

bool expiry_option(struct bytes word, enum expiry_form *form) {
    for (size_t i = 0; i < COUNT_OF(FORMS); i++) {
        if (resp_word_is(word, FORMS[i].option)) {
            *form = (enum expiry_form)i;
            return true;
        }
    }
    return false;
}

enum expiry_problem expiry_parse(const struct session *session, struct bytes text,
                                 enum expiry_form form, bool positive, int64_t *expire_ms) {
    int64_t number = 0;
    if (!number_parse_integer(text, &number)) {
        return EXPIRY_NOT_A_NUMBER;
    }
    int64_t base_ms = FORMS[form].from_now ? session->now_ms + session->unix_skew_ms : 0;
    int64_t unix_ms = 0;
    if ((positive && number <= 0) ||
        __builtin_mul_overflow(number, FORMS[form].unit_ms, &unix_ms) ||
        __builtin_add_overflow(unix_ms, base_ms, &unix_ms)) {
        return EXPIRY_OUT_OF_RANGE;
    }
    int64_t node_ms = MIN_OF(MAX_OF(unix_ms, 0), LATEST_MS) - session->unix_skew_ms;
    *expire_ms = node_ms > session->now_ms ? node_ms : OP_EXPIRED;
    return EXPIRY_FINE;
}

void expiry_put_problem(struct buf *out, enum expiry_problem problem, const char *name) {
    if (problem == EXPIRY_NOT_A_NUMBER) {
        resp_put_error(out, "ERR %s", op_status_text(OP_NOT_A_NUMBER));
    } else {
        resp_put_error(out, "ERR invalid expire time in '%s' command", name);
    }
}

int64_t expiry_show(const struct session *session, int64_t expire_ms, enum expiry_form form) {
    int64_t ms = MIN_OF(MAX_OF(expire_ms, 0), LATEST_MS);
    ms += FORMS[form].from_now ? -session->now_ms : session->unix_skew_ms;
    return (MAX_OF(ms, 0) + FORMS[form].unit_ms / 2) / FORMS[form].unit_ms;
}
