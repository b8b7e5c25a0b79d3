// What membership tells people: the log and the timeline.
#pragma once

#include "server/cluster/membership/state.h"

enum {
    MEMBER_ADDRESS_BYTES = MEMBER_HOST_BYTES + 8
};

// A member's peer address, for an argument of printf: lasts until the end of the enclosing block.
const char *member_address(const struct member *member, char text[MEMBER_ADDRESS_BYTES]);
#define MEMBER_ADDRESS(member) member_address((member), (char[MEMBER_ADDRESS_BYTES]){0})

// Adds to the timeline and the log. `why` may be NULL.
void timeline_add(struct membership *m, const struct member *member, enum member_change change,
                  const char *why);

// Logs a line, unless the same one was logged a short while ago.
void timeline_log_problem(struct membership *m, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
