// What a node needs of the file that it saves its keys in. The server gives it a real one, and the
// simulator one in memory. These may block, so no worker calls them.
#pragma once

#include "common/buf.h"

// What the caller knows, and the node does not.
struct save_setting {
    const char *cluster;
    int64_t unix_ms;
    int64_t unix_skew_ms; // Unix time minus the node's clock
};

// Appends to a new save. Returns false if that has failed, and nothing more is then written.
typedef bool save_write(void *context, struct bytes bytes);

// The save that an earlier run has left.
struct save_file {
    void *context;
    const char *name; // for the log
    uint64_t size;
    bool (*read)(void *context, uint64_t offset, void *to, size_t size);
    // Makes sure that no later run can load it, even after a power cut. One that `is_faulty` is
    // kept under another name. Returns false if it cannot.
    bool (*destroy)(void *context, bool is_faulty);
};

enum save_progress {
    SAVE_LOADING,
    SAVE_WAITING, // for the other members
    SAVE_GONE,    // used or not, and the file is needed no more
    SAVE_STUCK,   // it cannot be destroyed, so the node must stop
};

// How far a node is on its way out.
enum departure {
    DEPARTURE_NOT_YET, // it stays, or has slots to hand over
    DEPARTURE_DRAINED, // it may go, and has nothing to save
    DEPARTURE_CLOSING, // every member is leaving, and they can have a last round
    DEPARTURE_CLOSED,  // it has had that round, serves nothing for good, and may save
};
