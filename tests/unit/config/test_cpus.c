// CPU limits, read from made-up trees of both versions of control groups.
#include "server/config/cpus.h"
#include "tests/unit/config/cgroup_tree.h"
#include "tests/unit/unit.h"

static uint64_t read_limit(const char *membership, const char *mount) {
    return cpus_cgroup_limit(membership, mount);
}

#define LIMIT_IN(...) CGROUP_TREE_LIMIT(read_limit, __VA_ARGS__)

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
