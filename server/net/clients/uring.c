// Batches of socket transfers.
#include "server/net/clients/uring.h"

#include <errno.h>
#include <liburing.h>
#include <stdlib.h>
#include <sys/socket.h>

// A submission has a cost of its own, which so few transfers do not repay.
enum {
    FEWEST_TRANSFERS = 3,
    FLAGS = MSG_DONTWAIT | MSG_NOSIGNAL
};

struct uring {
    struct io_uring ring;
    bool failed; // it has entries that must never be submitted
};

static bool can_transfer(struct io_uring *ring) {
    struct io_uring_probe *probe = io_uring_get_probe_ring(ring);
    bool can = probe && io_uring_opcode_supported(probe, IORING_OP_SEND) &&
               io_uring_opcode_supported(probe, IORING_OP_RECV);
    io_uring_free_probe(probe);
    return can;
}

struct uring *uring_new(void) {
    struct uring *uring = calloc(1, sizeof *uring);
    if (!uring || io_uring_queue_init(URING_BATCH, &uring->ring, 0) != 0) {
        free(uring);
        return NULL;
    }
    if (!can_transfer(&uring->ring)) {
        uring_free(uring);
        return NULL;
    }
    return uring;
}

void uring_free(struct uring *uring) {
    if (uring) {
        io_uring_queue_exit(&uring->ring);
        free(uring);
    }
}

// Returns how many it carried out, from the first on.
static size_t submit(struct uring *uring, bool sending, struct transfer *transfers, size_t count) {
    for (size_t i = 0; i < count; i++) {
        struct io_uring_sqe *entry = io_uring_get_sqe(&uring->ring);
        if (sending) {
            io_uring_prep_send(entry, transfers[i].fd, transfers[i].data, transfers[i].size, FLAGS);
        } else {
            io_uring_prep_recv(entry, transfers[i].fd, transfers[i].data, transfers[i].size, FLAGS);
        }
        io_uring_sqe_set_data(entry, &transfers[i]);
    }
    int submitted = io_uring_submit(&uring->ring);
    size_t started = submitted > 0 ? (size_t)submitted : 0;
    uring->failed = started < count;
    for (size_t done = 0; done < started;) {
        struct io_uring_cqe *completion = NULL;
        if (io_uring_wait_cqe(&uring->ring, &completion) == 0) {
            ((struct transfer *)io_uring_cqe_get_data(completion))->result = completion->res;
            io_uring_cqe_seen(&uring->ring, completion);
            done++;
        }
    }
    return started;
}

void uring_run(struct uring *uring, bool sending, struct transfer *transfers, size_t count) {
    size_t done = 0;
    if (uring && !uring->failed && count >= FEWEST_TRANSFERS) {
        done = submit(uring, sending, transfers, count);
    }
    for (struct transfer *each = transfers + done; each < transfers + count; each++) {
        ssize_t result = sending ? send(each->fd, each->data, each->size, FLAGS)
                                 : recv(each->fd, each->data, each->size, FLAGS);
        each->result = result < 0 ? -errno : result;
    }
}
