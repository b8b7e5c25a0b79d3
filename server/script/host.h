// What a running script needs from the server.
#pragma once

#include "common/bytes.h"

// It borrows its arguments from the script, until the call returns.
struct script_command {
    const struct bytes *args; // the name is the first
    size_t count;
    bool resp3;     // how to reply
    bool read_only; // the host is to refuse a write
};

// The callbacks run on the script's thread and C stack. The first two may suspend the script, and
// run others on the same engine meanwhile. Either may return false, which means "stop": the script
// then ends, and neither is called again.
struct script_host {
    // Runs a command. `reply` is the host's, and lasts until the next command or the script's end.
    bool (*call)(struct script_host *host, const struct script_command *command,
                 struct bytes *reply);
    // Called after every SCRIPT_SLICE_MICROSECONDS or so.
    bool (*keep_going)(struct script_host *host);
    // Whether there is such a command.
    bool (*knows)(struct script_host *host, const struct bytes *args, size_t count);
};
