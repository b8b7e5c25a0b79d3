// A save that a node has found at its start. One thread, which may block, reads the file and in the
// end destroys it. Worker 0 loads what that thread has read, and round/resume.h decides its fate.
//
//   LOADING ---> WAITING ---> RESUMING ---> NONE     it has agreed to a round, with these keys
//      |            |            |
//      +------------+------------+--------> NONE     given up: the node starts cold
//
// Only the first two stages keep the file, so a node that dies in them can try again.
#pragma once

#include "server/cluster/base/turn.h"
#include "server/cluster/save/loader.h"

#include <pthread.h>

enum restore_stage {
    RESTORE_NONE,
    RESTORE_LOADING,
    RESTORE_WAITING,  // for the other members of the last round
    RESTORE_RESUMING, // all have shown the token
};

enum {
    RESTORE_QUEUE_BLOCKS = 64
};

struct restore {
    const struct node_config *config;
    struct save_file file;
    save_header *header; // without its slots; NULL if there was no sound one
    _Atomic enum restore_stage stage;
    atomic_bool has_file;  // no round may count this node in until it is destroyed
    atomic_bool is_faulty; // the file is damaged or does not suit, so it is kept under another name

    // A ring of blocks, with one thread at each end.
    struct buf queue[RESTORE_QUEUE_BLOCKS];
    atomic_size_t read_count, loaded_count, queued_bytes;

    // Worker 0's.
    struct loader loader;
    int64_t started_ms;
    tally restored_keys;
};

void restore_init(struct restore *restore, struct slots *slots);
void restore_free(struct restore *restore);

// For the thread that reads. Call restore_open before any turn. See node_open_save and
// node_tend_save.
void restore_open(struct restore *restore, const struct save_file *file,
                  const struct save_setting *setting);
enum save_progress restore_tend(struct restore *restore);

// The rest is for worker 0.

// Does a turn's share of RESTORE_LOADING, which it may end.
void restore_load(struct restore *restore, struct turn *turn);

// Drops what was loaded, and logs why.
void restore_give_up(struct restore *restore, const char *reason);

// Ends RESTORE_RESUMING.
void restore_succeed(struct restore *restore);
