// One run of the load generator: what was asked for, and what came of it.
#pragma once

#include "tests/bench/load/dialect.h"
#include "tests/bench/load/histogram.h"

#include <signal.h>

enum {
    LOAD_MAX_SERVERS = 64,
    LOAD_MAX_DEPTH = 1024,
};

struct load {
    struct script script;
    const struct dialect *dialect;
    uint16_t ports[LOAD_MAX_SERVERS]; // on 127.0.0.1
    size_t server_count;
    size_t connection_count;
    size_t depth;
    double seconds;
    uint64_t requests; // the most to draw; 0 for no limit
    double rate; // requests a second, sent whether or not the replies keep up; 0 waits for them
    uint64_t seed;
    bool in_order;     // each key once, in place of random ones
    bool read_through; // a miss is followed by a write
    struct buf owners; // for each slot, the number of its server; empty to send any key anywhere
    struct buf trace;  // big-endian 32-bit keys, to be read in order

    uint64_t hits, misses, writes;
    double elapsed_seconds;
    struct histogram latencies;
};

// Runs until the time or the keys are used up, or `stop` is set. Ends the program on a wrong reply.
void load_run(struct load *load, const volatile sig_atomic_t *stop);
