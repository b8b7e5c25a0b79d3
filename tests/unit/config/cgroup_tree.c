// Writes a tree under /tmp, reads it, and removes it.
#include "tests/unit/config/cgroup_tree.h"

#include "tests/unit/unit.h"

#include <ftw.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

uint64_t cgroup_tree_limit(cgroup_tree_reader *read_limit, const char *const *entries) {
    char root[] = "/tmp/ringcache-cgroup-XXXXXX";
    CU_ASSERT_FATAL(mkdtemp(root) && chdir(root) == 0);
    for (; *entries; entries += 2) {
        FILE *file = entries[1] ? fopen(entries[0], "we") : NULL;
        CU_ASSERT(file ? fputs(entries[1], file) >= 0 && fclose(file) == 0
                       : mkdir(entries[0], 0700) == 0);
    }
    uint64_t limit = read_limit("self", ".");
    CU_ASSERT(chdir("/") == 0 && nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS) == 0);
    return limit;
}
