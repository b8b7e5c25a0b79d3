"""The warning for a --memory that the node's control group, or its machine, cannot give."""

import os

from harness import MIB

# A private mount hides the real groups from the node. The root of either version has the limit.
LIMITED = ("unshare", "--mount", "sh", "-ec",
           "mount -t tmpfs none /sys/fs/cgroup; cd /sys/fs/cgroup; mkdir memory; "
           f'echo {128 * MIB} | tee memory.max > memory/memory.limit_in_bytes; exec "$@"', "sh")


def test_it_names_both_figures_unless_the_memory_fits(namespaces, make_cluster):
    node = make_cluster(1, memory="4gb", prefix=LIMITED)[0]
    node.wait_for_log("--memory is 4 GiB, but its control group is limited to 128 MiB")
    node = make_cluster(1, memory="100mb", prefix=LIMITED)[0]
    node.wait_for_log("ready")
    assert "--memory is" not in node.log()


def test_the_whole_of_the_machines_memory_is_too_much(make_cluster):
    node = make_cluster(1, memory=os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE"))[0]
    node.wait_for_log("so the node may be killed as it fills")
