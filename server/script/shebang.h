// Reads the line such as "#!lua flags=no-writes" with which a script may open. Any thread may call.
#pragma once

#include "common/buf.h"

struct shebang {
    size_t size; // without its newline, which keeps lines' numbers right; 0 if there is none
    bool no_writes;
};

// If the line is wrong, appends an error reply to `out` and returns false.
bool shebang_parse(struct bytes body, struct shebang *shebang, struct buf *out);
