// What one node tells another about itself, for the dashboard. It travels as an OP_ASK.
#pragma once

#include "admin.pb-c.h"
#include "server/protocol/server_api.h"

// The function behind cluster_io.answer, on the thread of the worker that `server` belongs to.
// It appends an AskAnswer of proto/admin.proto, whatever the question.
void ask_answer(const struct server_api *server, struct bytes question, struct buf *answer);

// Returns NULL if the answer is malformed, too long, or of a version that this release cannot read.
// The caller frees it with ask_free.
Ringcache__Admin__AskAnswer *ask_decode(struct bytes answer);
void ask_free(Ringcache__Admin__AskAnswer *answer); // accepts NULL

// Adds an answer's hot keys to `list`.
void ask_add_hot_keys(const Ringcache__Admin__AskAnswer *answer, struct hot_key_list *list);

enum {
    ASK_MAX_ANSWER_BYTES = 64 * 1024
};
