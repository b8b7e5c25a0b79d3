// The limits that control groups, of either version, set on this process.
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define CGROUP_MEMBERSHIP "/proc/self/cgroup"
#define CGROUP_MOUNT "/sys/fs/cgroup"

// The limit of the one group in `folder`, or 0 if it has none. `unified` is true for version 2.
typedef uint64_t cgroup_reader(const char *folder, bool unified);

// The tightest limit of the groups named in the file `membership` and of their ancestors under
// `mount`. 0 if there is none. `controller` picks the hierarchy of version 1.
uint64_t cgroup_limit(const char *membership, const char *mount, const char *controller,
                      cgroup_reader *read_limit);

// The number in word 0 or 1 of a group's file. 0 if there is none, as for "max" and -1.
uint64_t cgroup_read_number(const char *folder, const char *name, int word);

// The lesser of two limits, where 0 is none.
uint64_t cgroup_tighter(uint64_t a, uint64_t b);
