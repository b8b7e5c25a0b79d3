// What one node tells another about itself, for the dashboard. It travels as an OP_ASK.
#pragma once

#include "server/protocol/host.h"

// The function behind lane_io.answer, on the thread of the worker that `host` belongs to.
// It appends an AskAnswer of proto/admin.proto, whatever the question.
void ask_answer(const struct host *host, struct bytes question, struct buf *answer);
