// Reads the CPU affinity, and the quota of either version of control groups.
#include "server/config/cpus.h"

#include "common/util.h"
#include "server/config/cgroup.h"

#include <limits.h>
#include <sched.h>
#include <unistd.h>

static uint64_t read_cores(const char *folder, bool unified) {
    uint64_t quota = cgroup_read_number(folder, unified ? "cpu.max" : "cpu.cfs_quota_us", 0);
    uint64_t period =
        cgroup_read_number(folder, unified ? "cpu.max" : "cpu.cfs_period_us", unified);
    return quota && period ? MIN_OF((quota - 1) / period + 1, (uint64_t)INT_MAX) : 0;
}

unsigned cpus_cgroup_limit(const char *membership, const char *mount) {
    return (unsigned)cgroup_limit(membership, mount, "cpu", read_cores);
}

unsigned cpus_usable(void) {
    cpu_set_t allowed;
    long cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                     ? CPU_COUNT(&allowed)
                     : sysconf(_SC_NPROCESSORS_ONLN);
    return (unsigned)cgroup_tighter((uint64_t)MAX_OF(cores, 1),
                                    cpus_cgroup_limit(CGROUP_MEMBERSHIP, CGROUP_MOUNT));
}
