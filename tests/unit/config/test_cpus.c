// CPU limits, read from made-up trees of both versions of control groups.
#include "server/config/cpus.h"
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

// `entries` has pairs of a path and its contents, which are NULL for a folder.
static unsigned limit_in(const char *const *entries) {
    char root[] = "/tmp/ringcache-cgroup-XXXXXX";
    CU_ASSERT_FATAL(mkdtemp(root) && chdir(root) == 0);
    for (; *entries; entries += 2) {
        FILE *file = entries[1] ? fopen(entries[0], "we") : NULL;
        CU_ASSERT(file ? fputs(entries[1], file) >= 0 && fclose(file) == 0
                       : mkdir(entries[0], 0700) == 0);
    }
    unsigned limit = cpus_cgroup_limit("self", ".");
    CU_ASSERT(chdir("/") == 0 && nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS) == 0);
    return limit;
}

#define LIMIT_IN(...) limit_in((const char *const[]){__VA_ARGS__, NULL})

static void rounds_a_quota_up(void) {
    CU_ASSERT_EQUAL(LIMIT_IN("self", "0::/\n", "cpu.max", "150000 100000\n"), 2);
    CU_ASSERT_EQUAL(LIMIT_IN("self", "0::/\n", "cpu.max", "200000 100000\n"), 2);
    CU_ASSERT_EQUAL(LIMIT_IN("self", "0::/\n", "cpu.max", "10000 100000\n"), 1);
}

static void finds_no_limit(void) {
    CU_ASSERT_EQUAL(LIMIT_IN("self", "0::/\n", "cpu.max", "max 100000\n"), 0);
    CU_ASSERT_EQUAL(LIMIT_IN("self", "nonsense\n"), 0);
    CU_ASSERT_EQUAL(LIMIT_IN("other", ""), 0);
}

static void an_ancestor_may_be_tighter(void) {
    CU_ASSERT_EQUAL(LIMIT_IN("self", "0::/pod/app\n", "pod", NULL, "pod/app", NULL, "pod/cpu.max",
                             "300000 100000\n", "pod/app/cpu.max", "800000 100000\n"),
                    3);
}

static void reads_the_first_version_from_inside_a_container(void) {
    static const char self[] = "5:cpuset:/x\n4:cpu,cpuacct:/docker/abc\n0::/\n";
    CU_ASSERT_EQUAL(LIMIT_IN("self", self, "cpu", NULL, "cpu/cpu.cfs_quota_us", "400000\n",
                             "cpu/cpu.cfs_period_us", "100000\n"),
                    4);
    CU_ASSERT_EQUAL(LIMIT_IN("self", self, "cpu", NULL, "cpu/cpu.cfs_quota_us", "-1\n",
                             "cpu/cpu.cfs_period_us", "100000\n"),
                    0);
}

UNIT_MAIN("cpus", UNIT(rounds_a_quota_up), UNIT(finds_no_limit), UNIT(an_ancestor_may_be_tighter),
          UNIT(reads_the_first_version_from_inside_a_container))
