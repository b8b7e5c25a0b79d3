// The table of commands, which dispatch, transactions, COMMAND and HELP all read.
// It is constant, so any thread may call.
#pragma once

#include "common/bytes.h"

struct answer;
struct command;

enum command_flag {
    COMMAND_READS = 1 << 0,
    COMMAND_WRITES = 1 << 1,
    COMMAND_NO_AUTH = 1 << 2,    // allowed before the password
    COMMAND_NOT_QUEUED = 1 << 3, // runs at once after MULTI too
    // It changes nothing and needs no setting, so it runs when its reply is due: it then sees what
    // came before it, and a pipeline of them takes no memory. Its `command.client` is NULL.
    COMMAND_DEFERRED = 1 << 4,
    COMMAND_ALL_SLOTS = 1 << 5,   // visits every slot
    COMMAND_BEST_EFFORT = 1 << 6, // a key of another type, or not reached in time, is a miss
    COMMAND_CONTAINER = 1 << 7,   // its subcommands are the rows after it
    COMMAND_SUB = 1 << 8,         // named "container|sub"
    COMMAND_CLUSTER_API = 1 << 9, // only where redirect_shows_cluster
    COMMAND_PROCEDURE = 1 << 10,  // its `run` is a procedure, and its `reply` NULL: see procedure.h
    COMMAND_MAY_BE_PROCEDURE = 1 << 11, // its `run` may plan itself as one
    COMMAND_NOT_IN_SCRIPT = 1 << 12,
    COMMAND_NOT_IN_MULTI = 1 << 13,
    COMMAND_RUNS_SCRIPT = 1 << 14,
    COMMAND_PUBLISHES = 1 << 15,
    COMMAND_WHILE_SUBSCRIBED = 1 << 16, // allowed then in RESP2 too
    COMMAND_SEES_FAILURES = 1 << 17,    // its `reply` is called even if an operation failed
};

// Which arguments are keys, as COMMAND gives it: a `last` of -1 is the last argument.
struct key_places {
    int8_t first, last, step;
    int8_t count_at; // unless 0, this argument says how many more keys follow it
};

// A row of the table. One use of it, with its arguments, is a struct command.
struct command_spec {
    char name[24]; // in lower case
    int arity;     // with the name; -n is at least n
    unsigned flags;
    struct key_places keys;
    void (*run)(struct command *command);
    void (*reply)(const struct answer *answer); // if `run` makes operations, and none failed
    int variant;                                // for functions that serve several rows
    const char *group;
    const char *summary;
};

extern const struct command_spec command_table[];
extern const size_t command_table_size;

// Ignores case, and returns NULL if there is no such command.
const struct command_spec *spec_find(struct bytes name);

// The row for a whole command, of at least one argument. For a container with more, that is its
// subcommand's. NULL if either is unknown.
const struct command_spec *spec_resolve(const struct bytes *args, size_t count);

size_t spec_sub_count(const struct command_spec *spec);

static inline bool spec_takes(const struct command_spec *spec, size_t count) {
    return spec->arity < 0 ? count >= (size_t)-spec->arity : count == (size_t)spec->arity;
}

// These two need a number of arguments that the command takes. A count of keys that is no number,
// or is more than there are, names none.
size_t spec_key_count(const struct command_spec *spec, const struct bytes *args, size_t count);
struct bytes spec_key(const struct command_spec *spec, const struct bytes *args, size_t index);
