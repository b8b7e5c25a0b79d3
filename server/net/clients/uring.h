// Reads or writes many sockets in one system call, through io_uring. Nothing here waits: each
// transfer does what recv or send would do on a non-blocking socket. One thread at a time.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

enum {
    URING_BATCH = 64
};

struct transfer {
    int fd;
    void *data;
    size_t size;
    ssize_t result; // the bytes moved, or minus an errno value
};

struct uring;

// Returns NULL where io_uring is missing or not permitted.
struct uring *uring_new(void);
void uring_free(struct uring *uring); // accepts NULL

// Carries out up to URING_BATCH transfers. With a NULL `uring` it makes a system call for each.
void uring_run(struct uring *uring, bool sending, struct transfer *transfers, size_t count);
