// How much of a process's memory is in RAM. Any thread may call.
#pragma once

#include <stdint.h>
#include <sys/types.h>

// A `pid` of 0 is this process. Returns 0 if the process has ended, or /proc cannot be read.
uint64_t resident_bytes(pid_t pid);

// The same in two steps, for threads that must not look up a path. The first gives a descriptor,
// which the caller closes, or -1. The second accepts either, and only copies the kernel's counters.
int resident_open(pid_t pid);
uint64_t resident_read(int fd);
