// One worker's calls of each command, and the time that they took. A command is a row number, which
// the protocol chooses. Only that worker writes; any thread may call command_stats_read.
//
// No clock is read for a call. It lasts from the start of the turn that read it to the end of the
// turn that answered it. Until that end, it is in the gap between `calls` and `timed`.
#pragma once

#include "server/metrics/cell.h"

#include <stddef.h>

enum {
    COMMAND_STATS_ROWS = 384
};

struct command_cells {
    _Atomic uint64_t calls, time_us, rejected, failed;
    uint64_t timed; // the calls that `time_us` covers
};

// All zeros at first.
struct command_stats {
    size_t untimed_count;
    uint16_t untimed[COMMAND_STATS_ROWS]; // the rows whose `calls` is ahead of `timed`
    struct command_cells rows[COMMAND_STATS_ROWS];
};

// The sum over workers, for one command.
struct command_totals {
    uint64_t calls, time_us;
    uint64_t rejected; // not run, and not among the calls
    uint64_t failed;   // calls whose reply was an error
};

// `waited_us` is the time from the turn that read the command to this one: 0 if they are the same.
static inline void command_stats_add_call(struct command_stats *stats, unsigned row,
                                          uint64_t waited_us) {
    struct command_cells *cells = &stats->rows[row];
    uint64_t calls = atomic_load_explicit(&cells->calls, memory_order_relaxed);
    atomic_store_explicit(&cells->calls, calls + 1, memory_order_relaxed);
    if (waited_us) {
        counter_cell_add(&cells->time_us, waited_us);
    }
    if (calls == cells->timed) {
        stats->untimed[stats->untimed_count++] = (uint16_t)row;
    }
}

// Gives the turn's duration to each call that was answered in it.
void command_stats_end_turn(struct command_stats *stats, uint64_t turn_us);

// Adds one row to `totals`.
void command_stats_read(struct command_stats *stats, unsigned row, struct command_totals *totals);
