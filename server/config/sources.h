// Takes options from where they are given. For options.c, and the fuzzer.
// Each function returns false once it has appended a sentence to `error`.
#pragma once

#include "server/config/table.h"

enum source {
    SOURCE_DEFAULT,
    SOURCE_FILE,
    SOURCE_ENVIRONMENT,
    SOURCE_FLAG,
};

// Sources may come in any order: a weaker one's value is checked, and then dropped.
struct sources {
    struct options *options;
    struct buf *error;
    enum source given[OPTION_MAX_ROWS];
    unsigned lines[OPTION_MAX_ROWS];     // where the file gave each
    const char *password, *cluster_keys; // these point into the environment
    bool help, version, check;
    bool may_pass; // the error lies in the network, so the same options may work later
};

void sources_begin(struct sources *sources, struct options *options, struct buf *error);
bool sources_take_flags(struct sources *sources, int argc, char *const *argv);
bool sources_take_environment(struct sources *sources, char *const *environment);
bool sources_take_file(struct sources *sources, const char *path, struct bytes contents);

enum source sources_origin(const struct sources *sources, const char *name);
