// Sums the workers' counts of RESP commands, for INFO.
#include "server/protocol/resp/command_stats.h"

#include <inttypes.h>

static struct command_totals totals_of(const struct server_api *server, unsigned row) {
    struct command_totals totals = {0};
    server->command_totals(server->context, row, &totals);
    return totals;
}

void resp_put_command_stats(const struct server_api *server, struct buf *text) {
    for (size_t i = 0; i < command_table_size; i++) {
        struct command_totals totals = totals_of(server, spec_stats_row(&command_table[i]));
        if (totals.calls || totals.rejected) {
            buf_printf(text,
                       "cmdstat_%s:calls=%" PRIu64 ",usec=%" PRIu64 ",usec_per_call=%.2f"
                       ",rejected_calls=%" PRIu64 ",failed_calls=%" PRIu64 "\r\n",
                       command_table[i].name, totals.calls, totals.time_us,
                       totals.calls ? (double)totals.time_us / (double)totals.calls : 0,
                       totals.rejected, totals.failed);
        }
    }
}

uint64_t resp_error_replies(const struct server_api *server) {
    uint64_t errors = 0;
    for (unsigned row = 0; row <= command_table_size; row++) {
        errors += totals_of(server, row).failed;
    }
    return errors;
}
