// What a ringctl command is, and what every command is given. main.c has the table of them.
#pragma once

#include "common/client/ringcache.h"

#include <stdbool.h>

enum exit_code {
    EXIT_DONE = 0,
    EXIT_NO = 1,     // a miss, a failed condition, a broken promise or keys left out
    EXIT_USAGE = 2,  // a wrong command line
    EXIT_FAILED = 3, // anything else, such as a node out of reach
};

// Given as --name, --name VALUE or --name=VALUE, before or after the operands.
struct flag {
    const char *name;
    char letter;       // its short form, or 0
    const char *value; // its value's name in the help; NULL if it takes none
    const char *help;
};

struct given_flag {
    const struct flag *flag;
    const char *value; // "" if it takes none
};

// A checked command line. Its strings last for ever.
struct invocation {
    const struct command *command;
    struct given_flag *flags; // the common ones too, in the order given
    size_t flag_count;
    char **operands; // ends with NULL
    size_t operand_count;
    bool json;
};

struct command {
    const char *name;
    const char *operands; // as the help shows them
    const char *summary;
    size_t min_operands, max_operands;
    const struct flag *flags; // ends with a row of zeros; may be NULL
    // A command has one of these. The second is given a client for --server.
    enum exit_code (*run)(const struct invocation *call);
    enum exit_code (*run_connected)(const struct invocation *call, struct ringcache *client);
};

extern const struct command command_up, command_status, command_get, command_set, command_del,
    command_locate, command_plan, command_leave, command_shutdown, command_import, command_chaos;

// The last value given for a flag, or NULL.
const char *flag_text(const struct invocation *call, const char *name);

// These leave *value alone if the flag was not given. For a wrong one they print why, and return
// false.
bool flag_number(const struct invocation *call, const char *name, uint64_t min, uint64_t max,
                 uint64_t *value);
bool flag_duration(const struct invocation *call, const char *name, int64_t *value_ms);

// Prints an error, with users' bytes escaped, and returns `code`. With --json it also prints
// {"error": ...} on standard output.
enum exit_code print_failure(const struct invocation *call, enum exit_code code, const char *format,
                             ...) __attribute__((format(printf, 3, 4)));
