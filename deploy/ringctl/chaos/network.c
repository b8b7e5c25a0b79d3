// Makes a network namespace, and runs nft in it.
#include "deploy/ringctl/chaos/network.h"

#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <net/if.h>
#include <sched.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

// A fact about the whole process, and the guard that keeps nft off the machine's own firewall.
static bool isolated;

static bool map_to_root(const char *path, unsigned id) {
    int file = open(path, O_WRONLY | O_CLOEXEC);
    bool written = file >= 0 && dprintf(file, "0 %u 1", id) > 0;
    if (file >= 0) {
        close(file);
    }
    return written;
}

// Without privilege, a user namespace may grant it. nft keeps it only as that namespace's root.
static bool enter_namespace(void) {
    uid_t user = geteuid();
    if (unshare(CLONE_NEWNET) == 0) {
        return true;
    }
    if (unshare(CLONE_NEWUSER | CLONE_NEWNET) != 0) {
        return false;
    }
    (void)map_to_root("/proc/self/uid_map", user); // a failure shows when nft is tried
    return true;
}

static bool raise_loopback(void) {
    int control = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    struct ifreq request = {.ifr_name = "lo", .ifr_flags = IFF_UP | IFF_LOOPBACK};
    bool raised = control >= 0 && ioctl(control, SIOCSIFFLAGS, &request) == 0;
    if (control >= 0) {
        close(control);
    }
    return raised;
}

// Returns nft's wait status, or -1 if it could not be started.
static int run_nft(int script) {
    // Users' paths often lack the folder that it is in.
    static const char *const programs[] = {"nft", "/usr/sbin/nft", "/sbin/nft"};
    char *arguments[] = {"nft", "-f", "-", NULL};
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, script, STDIN_FILENO);
    int status = -1;
    pid_t pid = 0;
    for (size_t i = 0; i < COUNT_OF(programs); i++) {
        if (posix_spawnp(&pid, programs[i], &actions, NULL, arguments, environ) == 0) {
            (void)TEMP_FAILURE_RETRY(waitpid(pid, &status, 0));
            break;
        }
    }
    posix_spawn_file_actions_destroy(&actions);
    return status;
}

static int load_rules(struct bytes rules) {
    int script = isolated ? memfd_create("rules", MFD_CLOEXEC) : -1;
    if (script < 0) {
        return -1;
    }
    // Dropping on arrival leaves the sender with silence, as a broken network does.
    int written = dprintf(script,
                          "table ip chaos\ndelete table ip chaos\ntable ip chaos {\n"
                          "chain cuts {\ntype filter hook input priority 0;\n%.*s}\n}\n",
                          (int)rules.size, rules.size ? (const char *)rules.data : "");
    int status = written > 0 && lseek(script, 0, SEEK_SET) == 0 ? run_nft(script) : -1;
    close(script);
    return status;
}

enum network_access network_isolate(struct buf *cause) {
    if (!enter_namespace()) {
        buf_printf(cause, "making a network namespace is not permitted here (%s); run as root",
                   strerror(errno));
        return NETWORK_UNCUT;
    }
    isolated = true;
    if (!raise_loopback()) {
        buf_printf(cause, "cannot bring up loopback in a new network namespace (%s); run as root",
                   strerror(errno));
        return NETWORK_UNUSABLE;
    }
    int status = load_rules(bytes_of(NULL, 0));
    if (status != 0) {
        buf_append_text(cause, status < 0 ? "there is no nft; install nftables"
                                          : "nftables is not permitted here; run as root");
    }
    return status == 0 ? NETWORK_OWN : NETWORK_UNCUT;
}

void network_add_cut(struct buf *rules, const char *from, const char *to, const char *packets) {
    buf_printf(rules, "ip saddr %s ip daddr %s %s drop\n", from, to, packets);
}

bool network_apply(struct bytes rules) {
    return load_rules(rules) == 0;
}
