// The four ways in which commands give a time of expiry.
#pragma once

#include "server/protocol/protocol.h"

enum expiry_form {
    EXPIRY_SECONDS,
    EXPIRY_MS,
    EXPIRY_UNIX_SECONDS,
    EXPIRY_UNIX_MS,
};

enum expiry_problem {
    EXPIRY_FINE,
    EXPIRY_NOT_A_NUMBER,
    EXPIRY_OUT_OF_RANGE,
};

// Whether a word is EX, PX, EXAT or PXAT, and which.
bool expiry_option(struct bytes word, enum expiry_form *form);

// Gives an op.expire_ms, which is never 0. With `positive`, the number must be above 0.
enum expiry_problem expiry_parse(const struct session *session, struct bytes text,
                                 enum expiry_form form, bool positive, int64_t *expire_ms);

void expiry_put_problem(struct buf *out, enum expiry_problem problem, const char *name);

// The other way, for a key that expires.
int64_t expiry_show(const struct session *session, int64_t expire_ms, enum expiry_form form);
