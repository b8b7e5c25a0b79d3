// How many cores this process can really use.
#pragma once

// The cores that it may run on, or its control group's CPU limit if that is lower. At least 1.
unsigned cpus_usable(void);

// The tightest CPU limit, rounded up, of the control groups named in the file `membership` (as
// /proc/self/cgroup) and their ancestors under `mount` (as /sys/fs/cgroup). 0 if there is none.
unsigned cpus_cgroup_limit(const char *membership, const char *mount);
