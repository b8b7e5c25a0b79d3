// Counts Redis's commands for INFO. A command's row in the counters is its place in the table,
// plus one.
#pragma once

#include "server/protocol/protocol.h"
#include "server/protocol/resp/table.h"

static inline uint16_t spec_stats_row(const struct command_spec *spec) {
    return (uint16_t)(spec - command_table + 1);
}

// For a command that is not run. `spec` is NULL if it is unknown.
static inline void resp_count_rejection(const struct session *session,
                                        const struct command_spec *spec) {
    if (spec) {
        struct command_stats *stats = &session->server->counters->commands;
        counter_cell_add(&stats->rows[spec_stats_row(spec)].rejected, 1);
    }
}

// Appends the lines of INFO commandstats.
void resp_put_command_stats(const struct server_api *server, struct buf *text);

// How many of the node's RESP replies have been errors.
uint64_t resp_error_replies(const struct server_api *server);
