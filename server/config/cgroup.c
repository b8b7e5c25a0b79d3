// Walks from this process's control groups up to their roots.
#include "server/config/cgroup.h"

#include "common/util.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

uint64_t cgroup_read_number(const char *folder, const char *name, int word) {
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
    long long number = start ? strtoll(start, NULL, 10) : 0;
    return (uint64_t)MAX_OF(number, 0);
}

uint64_t cgroup_tighter(uint64_t a, uint64_t b) {
    return a && b ? MIN_OF(a, b) : MAX_OF(a, b);
}

// A container may see its own group at the mount's root and still be told the host's path, so
// groups that do not exist are passed over on the way up. `hierarchy` is "" for version 2.
static uint64_t limit_along(const char *mount, const char *hierarchy, char *group,
                            cgroup_reader *read_limit) {
    uint64_t limit = 0;
    for (char *cut = group + strlen(group); cut; cut = strrchr(group, '/')) {
        *cut = '\0';
        char folder[2 * PATH_MAX];
        (void)snprintf(folder, sizeof folder, "%s/%s%s", mount, hierarchy, group);
        limit = cgroup_tighter(limit, read_limit(folder, !*hierarchy));
    }
    return limit;
}

static bool names(char *controllers, const char *controller) {
    for (const char *name; (name = strsep(&controllers, ","));) {
        if (strcmp(name, controller) == 0) {
            return true;
        }
    }
    return false;
}

uint64_t cgroup_limit(const char *membership, const char *mount, const char *controller,
                      cgroup_reader *read_limit) {
    FILE *file = fopen(membership, "re");
    if (!file) {
        return 0;
    }
    uint64_t limit = 0;
    char line[PATH_MAX];
    while (fgets(line, sizeof line, file)) {
        char *rest = line; // id:controllers:group
        (void)strsep(&rest, ":");
        char *controllers = strsep(&rest, ":");
        char *group = strsep(&rest, "\n");
        bool unified = group && !*controllers;
        if (group && (unified || names(controllers, controller))) {
            limit = cgroup_tighter(
                limit, limit_along(mount, unified ? "" : controller, group, read_limit));
        }
    }
    (void)fclose(file);
    return limit;
}
