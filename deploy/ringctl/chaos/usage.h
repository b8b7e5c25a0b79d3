// Each node's resident memory and open descriptors over time. One thread at a time.
#pragma once

#include "deploy/ringctl/chaos/cluster.h"

struct usage_sample {
    double seconds;
    pid_t pid; // which tells one start of a node from the next
    uint64_t resident_bytes;
    unsigned descriptors;
};

// All zeros is empty.
struct usage {
    struct buf samples[CHECKER_MAX_NODES]; // arrays
};

void usage_sample(struct usage *usage, const struct cluster *cluster, double seconds);

// A node's samples, the oldest first. They last until the next usage_sample.
const struct usage_sample *usage_of(const struct usage *usage, unsigned node, size_t *count);

void usage_free(struct usage *usage);
