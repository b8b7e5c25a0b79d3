// Reads the CPU affinity, and the quota of either version of control groups.
#include "server/config/cpus.h"

#include "common/util.h"

#include <limits.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// The number in word 0 or 1 of a file. 0 if there is none, as for "max".
static long long read_number(const char *folder, const char *name, int word) {
    char path[2 * PATH_MAX + 32];
    char text[64];
    (void)snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "re");
    if (!file) {
        return 0;
    }
    const char *start = fgets(text, sizeof text, file);
    (void)fclose(file);
    start = start && word ? strchr(start, ' ') : start;
    return start ? strtoll(start, NULL, 10) : 0;
}

static unsigned tighter(unsigned a, unsigned b) {
    return a && b ? MIN_OF(a, b) : MAX_OF(a, b);
}

// A container may see its own group at the mount's root and still be told the host's path, so
// groups that do not exist are passed over on the way up.
static unsigned limit_along(const char *mount, bool unified, char *group) {
    unsigned limit = 0;
    for (char *cut = group + strlen(group); cut; cut = strrchr(group, '/')) {
        *cut = '\0';
        char folder[2 * PATH_MAX];
        (void)snprintf(folder, sizeof folder, "%s%s%s", mount, unified ? "" : "/cpu", group);
        long long quota = read_number(folder, unified ? "cpu.max" : "cpu.cfs_quota_us", 0);
        long long period = read_number(folder, unified ? "cpu.max" : "cpu.cfs_period_us", unified);
        if (quota > 0 && period > 0) {
            limit = tighter(limit, (unsigned)MIN_OF((quota - 1) / period + 1, INT_MAX));
        }
    }
    return limit;
}

static bool names_cpu(char *controllers) {
    for (const char *name; (name = strsep(&controllers, ","));) {
        if (strcmp(name, "cpu") == 0) {
            return true;
        }
    }
    return false;
}

unsigned cpus_cgroup_limit(const char *membership, const char *mount) {
    FILE *file = fopen(membership, "re");
    if (!file) {
        return 0;
    }
    unsigned limit = 0;
    char line[PATH_MAX];
    while (fgets(line, sizeof line, file)) {
        char *rest = line; // id:controllers:group
        (void)strsep(&rest, ":");
        char *controllers = strsep(&rest, ":");
        char *group = strsep(&rest, "\n");
        bool unified = group && !*controllers;
        if (group && (unified || names_cpu(controllers))) {
            limit = tighter(limit, limit_along(mount, unified, group));
        }
    }
    (void)fclose(file);
    return limit;
}

unsigned cpus_usable(void) {
    cpu_set_t allowed;
    long cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                     ? CPU_COUNT(&allowed)
                     : sysconf(_SC_NPROCESSORS_ONLN);
    return tighter((unsigned)MAX_OF(cores, 1),
                   cpus_cgroup_limit("/proc/self/cgroup", "/sys/fs/cgroup"));
}
