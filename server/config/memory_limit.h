// How much memory this process can really use.
#pragma once

#include <stddef.h>
#include <stdint.h>

// Logs a warning if a full cache of `memory_bytes` would not fit the process's control group, or
// the machine.
void memory_limit_warn(size_t memory_bytes);

// The tightest memory limit in bytes, or 0 if there is none. The arguments are cgroup_limit's.
uint64_t memory_limit_of_cgroup(const char *membership, const char *mount);
