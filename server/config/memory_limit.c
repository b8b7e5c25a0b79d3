// Compares --memory with the limit of either version of control groups, and with the machine.
#include "server/config/memory_limit.h"

#include "common/log.h"
#include "common/text.h"
#include "server/config/cgroup.h"

#include <unistd.h>

enum {
    OVERHEAD_SHARE = 10, // of --memory: the least that docs/operating.md allows beside it
    NO_LIMIT_SHIFT = 62, // version 1 shows no limit as 2^63, less a page
};

// Past memory.high the kernel stalls the process, so its peers drop it as if it had been killed.
static uint64_t read_bytes(const char *folder, bool unified) {
    if (unified) {
        return cgroup_tighter(cgroup_read_number(folder, "memory.max", 0),
                              cgroup_read_number(folder, "memory.high", 0));
    }
    uint64_t bytes = cgroup_read_number(folder, "memory.limit_in_bytes", 0);
    return bytes >> NO_LIMIT_SHIFT ? 0 : bytes;
}

uint64_t memory_limit_of_cgroup(const char *membership, const char *mount) {
    return cgroup_limit(membership, mount, "memory", read_bytes);
}

static uint64_t machine_bytes(void) {
    long pages = sysconf(_SC_PHYS_PAGES);
    return pages > 0 ? (uint64_t)pages * (uint64_t)sysconf(_SC_PAGESIZE) : 0;
}

void memory_limit_warn(size_t memory_bytes) {
    uint64_t group_bytes = memory_limit_of_cgroup(CGROUP_MEMBERSHIP, CGROUP_MOUNT);
    uint64_t limit_bytes = cgroup_tighter(group_bytes, machine_bytes());
    if (!limit_bytes || memory_bytes + memory_bytes / OVERHEAD_SHARE <= limit_bytes) {
        return;
    }
    char memory[TEXT_SIZE_BYTES];
    char limit[TEXT_SIZE_BYTES];
    log_warn("--memory is %s, but %s %s, so the node may be killed as it fills. Allow at least "
             "1.1 times --memory, plus buffers",
             text_size(memory, memory_bytes),
             limit_bytes == group_bytes ? "its control group is limited to" : "the machine has",
             text_size(limit, limit_bytes));
}
