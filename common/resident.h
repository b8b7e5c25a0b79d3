// How much of a process's memory is in RAM. Any thread may call.
#pragma once

#include <stdint.h>
#include <sys/types.h>

// A `pid` of 0 is this process. Returns 0 if the process has ended, or /proc cannot be read.
uint64_t resident_bytes(pid_t pid);
