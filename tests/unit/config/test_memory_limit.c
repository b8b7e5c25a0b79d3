// Memory limits, read from made-up trees of both versions of control groups.
#include "server/config/memory_limit.h"
#include "tests/unit/config/cgroup_tree.h"
#include "tests/unit/unit.h"

#define LIMIT_IN(...) CGROUP_TREE_LIMIT(memory_limit_of_cgroup, __VA_ARGS__)

static const char V1_SELF[] = "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n0::/\n";

static void the_lower_of_max_and_high_counts(void) {
    CU_ASSERT_EQUAL(
        LIMIT_IN("self", "0::/\n", "memory.max", "8589934592\n", "memory.high", "max\n"),
        UINT64_C(8589934592));
    CU_ASSERT_EQUAL(LIMIT_IN("self", "0::/\n", "memory.max", "8192\n", "memory.high", "4096\n"),
                    4096);
}

static void finds_no_limit(void) {
    CU_ASSERT_EQUAL(LIMIT_IN("self", "0::/\n", "memory.max", "max\n"), 0);
    CU_ASSERT_EQUAL(LIMIT_IN("self", V1_SELF, "memory", NULL, "memory/memory.limit_in_bytes",
                             "9223372036854771712\n"),
                    0);
}

static void an_ancestor_may_be_tighter(void) {
    CU_ASSERT_EQUAL(LIMIT_IN("self", "0::/pod/app\n", "pod", NULL, "pod/app", NULL,
                             "pod/memory.max", "134217728\n", "pod/app/memory.max", "max\n"),
                    134217728);
    CU_ASSERT_EQUAL(LIMIT_IN("self", V1_SELF, "memory", NULL, "memory/docker", NULL,
                             "memory/docker/abc", NULL, "memory/docker/memory.limit_in_bytes",
                             "4096\n", "memory/docker/abc/memory.limit_in_bytes", "8192\n"),
                    4096);
}

static void reads_the_first_version_from_inside_a_container(void) {
    CU_ASSERT_EQUAL(LIMIT_IN("self", V1_SELF, "memory", NULL, "memory/memory.limit_in_bytes",
                             "134217728\n", "memory/other", NULL,
                             "memory/other/memory.limit_in_bytes", "4096\n"),
                    134217728);
}

UNIT_MAIN("memory limit", UNIT(the_lower_of_max_and_high_counts), UNIT(finds_no_limit),
          UNIT(an_ancestor_may_be_tighter), UNIT(reads_the_first_version_from_inside_a_container))
