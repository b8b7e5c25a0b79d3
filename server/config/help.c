// Writes --help from the table of options.
#include "server/config/table.h"

#include <stdio.h>

enum {
    HELP_COLUMN = 28,
    LINE_COLUMNS = 80,
};

static void write_entry(struct buf *out, const char *flag, const char *help) {
    buf_printf(out, "  %-*s ", HELP_COLUMN - 4, flag);
    size_t column = HELP_COLUMN - 1;
    while (*help) {
        size_t word = strcspn(help, " ");
        if (column + 1 + word > LINE_COLUMNS) {
            buf_printf(out, "\n%*s", HELP_COLUMN - 1, "");
            column = HELP_COLUMN - 1;
        }
        buf_printf(out, " %.*s", (int)word, help);
        column += 1 + word;
        help += word + strspn(help + word, " ");
    }
    buf_printf(out, "\n");
}

static void write_row(struct buf *out, const struct option_row *row) {
    char flag[2 * OPTION_NAME_BYTES];
    char help[512];
    (void)snprintf(flag, sizeof flag, "--%s %s", row->name, row->argument ? row->argument : "");
    if (row->fallback) {
        const char *fallback = row->fallback + (row->fallback[0] == '(');
        (void)snprintf(help, sizeof help, "%s Default: %.*s.", row->help,
                       (int)strcspn(fallback, ")"), fallback);
    }
    write_entry(out, flag, row->fallback ? help : row->help);
}

void options_write_help(struct buf *out) {
    buf_printf(out,
               "Usage: ringcached [OPTION]...\n"
               "Runs one node of a ringcache cluster. With no options, it is a cluster of one.\n\n"
               "An option is a flag, a line of the --config file, or RINGCACHE_NAME_IN_CAPITALS\n"
               "in the environment. The flag wins, then the environment. A SIZE is written 64mb,\n"
               "2G or 1GiB, all powers of 1,024. A TIME is written 500ms, 5s or 2m.\n");
    for (size_t i = 0; i < options_count(); i++) {
        if (option_rows[i].heading) {
            buf_printf(out, "\n%s:\n", option_rows[i].heading);
        }
        write_row(out, &option_rows[i]);
    }
    buf_printf(out, "\nInstead of running:\n");
    write_entry(out, "--check-config", "Check the options, and print those in force.");
    write_entry(out, "--help", "Print this help.");
    write_entry(out, "--version", "Print the version.");
}
