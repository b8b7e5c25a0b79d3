// The messages that a transaction publishes. They go out when it has ended well, so one that is
// undone or run again publishes once or not at all. Only for a coordinator's fiber.
#pragma once

#include "server/cluster/route/coordinators.h"

// All zeros is none.
struct postponed {
    struct buf ops, bytes;
};

// Keeps the messages of the OP_PUBLISH among these. Returns OP_OK, or why it cannot.
enum op_status postponed_add(struct postponed *postponed, const struct op *ops, size_t count);

// As coordinator_submit, but an OP_PUBLISH only counts its subscribers.
void postponed_submit(struct coordinator *coordinator, struct op *ops, size_t count, bool keeps);

// Returns whether all were acknowledged.
bool postponed_publish(struct postponed *postponed, struct coordinator *coordinator);

void postponed_free(struct postponed *postponed);
