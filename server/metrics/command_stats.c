// Times a turn's commands, and sums the workers' figures.
#include "server/metrics/command_stats.h"

void command_stats_end_turn(struct command_stats *stats, uint64_t turn_us) {
    while (stats->untimed_count > 0) {
        struct command_cells *cells = &stats->rows[stats->untimed[--stats->untimed_count]];
        uint64_t calls = counter_cell_read(&cells->calls);
        counter_cell_add(&cells->time_us, (calls - cells->timed) * turn_us);
        cells->timed = calls;
    }
}

void command_stats_read(struct command_stats *stats, unsigned row, struct command_totals *totals) {
    struct command_cells *cells = &stats->rows[row];
    totals->calls += counter_cell_read(&cells->calls);
    totals->time_us += counter_cell_read(&cells->time_us);
    totals->rejected += counter_cell_read(&cells->rejected);
    totals->failed += counter_cell_read(&cells->failed);
}
