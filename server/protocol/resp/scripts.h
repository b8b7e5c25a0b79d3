// What the server needs in order to offer scripts. Each worker has an engine, for its thread only.
#pragma once

#include "server/script/engine.h"

// The caller frees it with script_engine_free, before `node` goes.
struct script_engine *scripts_new_engine(struct script_node *node, uint64_t seed);

// Appends the answer to another member's question. Returns false if that is not about scripts.
bool scripts_answer_member(struct script_engine *engine, struct bytes question, struct buf *answer);
