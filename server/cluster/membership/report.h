// What membership tells people: the log and the timeline.
#pragma once

#include "server/cluster/membership/state.h"

enum {
    REPORT_ADDRESS_BYTES = MEMBER_HOST_BYTES + 8
};

// A member's peer address, for an argument of printf: lasts until the end of the enclosing block.
const char *report_address(const struct member *member, char text[REPORT_ADDRESS_BYTES]);
#define REPORT_ADDRESS(member) report_address((member), (char[REPORT_ADDRESS_BYTES]){0})

// Adds to the timeline and the log. `why` may be NULL.
void report_event(struct membership *m, const struct member *member, enum member_change change,
                  const char *why);

// Logs a line, unless the same one was logged a short while ago.
void report_problem(struct membership *m, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
