// One worker's present moment, which all its layers share. Only that worker's thread may use it.
#pragma once

#include "common/rng.h"
#include "server/cluster/base/config.h"
#include "server/cluster/base/view.h"

#include <stdatomic.h>

struct turn {
    const struct node_config *config;
    unsigned worker;   // its index
    int64_t now_ms;    // read once, after the sockets were read
    int64_t due_ms;    // of the next turn
    struct view *view; // a reference, or NULL before the first; it changes only between turns
    unsigned quorum;   // in force, or 0 for none
    struct rng rng;
    _Atomic size_t largest_bytes; // see turn_note_bytes; the control thread takes it
};

// Says that a value or a frame of this size is being handled, which may make the node late. Any
// worker may call.
static inline void turn_note_bytes(struct turn *turn, size_t bytes) {
    if (bytes > turn->config->usual_value_bytes && bytes > turn->largest_bytes) {
        turn->largest_bytes = bytes;
    }
}

// Asks for a turn no later than `when_ms`. A wish lasts one turn, so repeat it until it is met.
static inline void turn_due(struct turn *turn, int64_t when_ms) {
    if (when_ms < turn->due_ms) {
        turn->due_ms = when_ms;
    }
}

static inline bool turn_lacks_quorum(const struct turn *turn) {
    return turn->view && turn->view->count < turn->quorum;
}

static inline bool turn_is_aside(const struct turn *turn) {
    return turn->view && turn->view->members[turn->view->self].aside;
}

// Whether no round can finish here, so that nothing should wait for one.
static inline bool turn_is_cut_off(const struct turn *turn) {
    return turn_is_aside(turn) || turn_lacks_quorum(turn);
}
