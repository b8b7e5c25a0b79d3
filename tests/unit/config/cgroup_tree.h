// Made-up trees of control groups, in which the file `self` stands for /proc/self/cgroup.
#pragma once

#include <stdint.h>

typedef uint64_t cgroup_tree_reader(const char *membership, const char *mount);

// `entries` has pairs of a path and its contents, which are NULL for a folder.
uint64_t cgroup_tree_limit(cgroup_tree_reader *read_limit, const char *const *entries);

#define CGROUP_TREE_LIMIT(read_limit, ...)                                                         \
    cgroup_tree_limit(read_limit, (const char *const[]){__VA_ARGS__, NULL})
