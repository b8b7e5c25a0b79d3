// Writes strings and small collections to ringcache, each in one step and only if it is absent.
#pragma once

#include "deploy/ringctl/import/entry.h"
#include "deploy/ringctl/import/target.h"

// Counts each entry's outcome.
bool write_entries(struct target *target, const struct entry *entries, size_t count);
