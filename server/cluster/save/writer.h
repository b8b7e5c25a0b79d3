// Writes all that a node holds as a save. Call it when no thread is in a turn.
#pragma once

#include "server/cluster/save/format.h"
#include "server/cluster/slots/slot.h"

// `header` says which round this was, and the rest is added here. Returns false if a write has
// failed or memory has run out.
bool save_write_all(struct slots *slots, save_header header, const struct save_setting *setting,
                    save_write *write, void *context);
