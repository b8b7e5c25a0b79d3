// Reads a process's resident memory from /proc.
#include "common/resident.h"

#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int resident_open(pid_t pid) {
    char path[32] = "/proc/self/statm";
    if (pid) {
        (void)snprintf(path, sizeof path, "/proc/%d/statm", (int)pid);
    }
    return open(path, O_RDONLY | O_CLOEXEC);
}

uint64_t resident_read(int fd) {
    char text[128] = {0};
    bool known = fd >= 0 && pread(fd, text, sizeof text - 1, 0) > 0;
    const char *second = known ? strchr(text, ' ') : NULL;
    return second ? strtoull(second, NULL, 10) * (uint64_t)sysconf(_SC_PAGESIZE) : 0;
}

uint64_t resident_bytes(pid_t pid) {
    int fd = resident_open(pid);
    uint64_t bytes = resident_read(fd);
    if (fd >= 0) {
        close(fd);
    }
    return bytes;
}
