// The files in --state-dir. Every call may block, so only the main thread makes them.
#pragma once

#include "server/cluster/base/save_file.h"

struct state_dir;

// Makes the directory if need be, locks it, and checks that it can be written. On failure it
// returns NULL, and appends the cause to `error`.
struct state_dir *state_dir_open(const char *path, struct buf *error);
void state_dir_close(struct state_dir *dir); // accepts NULL

// The save that an earlier run has left, or NULL. It lasts as long as `dir`.
const struct save_file *state_dir_save(const struct state_dir *dir);

// Closes that, once it is destroyed, which frees its room on the disk.
void state_dir_release(struct state_dir *dir);

// A new save is begun, written and ended. It counts only once all of it is on the disk.
bool state_dir_begin(struct state_dir *dir);
bool state_dir_write(struct state_dir *dir, struct bytes bytes);
// Keeps it if it `is_whole` and no step has failed. Otherwise it leaves nothing behind and returns
// false, with the cause of a failed step in errno, or else 0.
bool state_dir_end(struct state_dir *dir, bool is_whole);
