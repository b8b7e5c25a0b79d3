// Finds where a Redis source keeps its keys: in which databases, and in a Redis Cluster on which
// primaries.
#pragma once

#include "deploy/ringctl/import/redis_server.h"

// A database that has keys. Those of one server follow each other.
struct redis_part {
    struct host_port address;
    int database;
};

struct redis_layout {
    struct redis_part *parts; // the caller frees them, whatever the result
    size_t part_count;
    uint64_t keys;
    size_t primaries;    // 0 unless it is a cluster
    uint64_t slots_hash; // changes when a cluster's slot moves
};

bool redis_find_layout(const struct source *source, struct job *job, struct redis_layout *layout);
