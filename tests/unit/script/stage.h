// An engine with a host that does as a test tells it.
#pragma once

#include "server/script/engine.h"

struct stage {
    struct script_host host;
    struct script_node node;
    struct script_engine *engine;
    struct script_request request; // for what a test sets besides the body

    const char *reply;   // to every command; NULL says stop
    struct buf commands; // those so far, as "name arg;" each
    size_t turns;        // calls of keep_going in the last run
    size_t stop_at_turn; // 0 is never
    size_t after_stop;   // callbacks that came after a "stop"
    bool stopped;
    void (*during_call)(struct stage *stage);

    enum script_outcome outcome;
    struct buf out;
};

// `stage` must not move until it is closed.
void stage_open(struct stage *stage);
void stage_close(struct stage *stage);

// Returns the reply, which lasts until the next run. A NULL body runs `request.digest`.
const char *stage_run(struct stage *stage, const char *body);

// Whether the reply starts with `start`. Prints it if not.
bool stage_gives(struct stage *stage, const char *body, const char *start);
