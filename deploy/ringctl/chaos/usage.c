// Reads what the nodes use from /proc.
#include "deploy/ringctl/chaos/usage.h"

#include "common/resident.h"

#include <dirent.h>
#include <stdio.h>

static unsigned descriptors(pid_t pid) {
    char path[64];
    (void)snprintf(path, sizeof path, "/proc/%d/fd", (int)pid);
    DIR *folder = opendir(path);
    if (!folder) {
        return 0;
    }
    unsigned count = 0;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        count += entry->d_name[0] != '.';
    }
    closedir(folder);
    return count;
}

void usage_sample(struct usage *usage, const struct cluster *cluster, double seconds) {
    node_set running = cluster_running(cluster);
    FOR_EACH_NODE(node, running) {
        pid_t pid = cluster->nodes[node].pid;
        struct usage_sample sample = {seconds, pid, resident_bytes(pid), descriptors(pid)};
        if (sample.resident_bytes) { // or it has just ended
            buf_append(&usage->samples[node], &sample, sizeof sample);
        }
    }
}

const struct usage_sample *usage_of(const struct usage *usage, unsigned node, size_t *count) {
    *count = usage->samples[node].size / sizeof(struct usage_sample);
    return (const struct usage_sample *)usage->samples[node].data;
}

void usage_free(struct usage *usage) {
    for (unsigned node = 0; node < CHECKER_MAX_NODES; node++) {
        buf_free(&usage->samples[node]);
    }
}
