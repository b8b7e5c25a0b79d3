// A batch of transfers gives what plain system calls give, with io_uring and without.
#include "server/net/clients/uring.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    TALKING,
    QUIET,
    CLOSED,
    FULL,
    PAIRS
};

static void check_transfers(struct uring *uring) {
    static char flood[8 << 20];
    int pairs[PAIRS][2];
    char rooms[PAIRS][8];
    struct transfer reads[PAIRS];
    struct transfer writes[PAIRS];
    for (int i = 0; i < PAIRS; i++) {
        CU_ASSERT_EQUAL_FATAL(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pairs[i]), 0);
        reads[i] = (struct transfer){pairs[i][0], rooms[i], sizeof rooms[i], 1};
        writes[i] = (struct transfer){pairs[i][0], "out", 3, 1};
    }
    writes[QUIET] = (struct transfer){pairs[QUIET][0], flood, sizeof flood, 0};
    CU_ASSERT_EQUAL(write(pairs[TALKING][1], "in", 2), 2);
    close(pairs[CLOSED][1]);
    while (write(pairs[FULL][0], flood, sizeof flood) > 0) {
    }

    uring_run(uring, false, reads, PAIRS);
    CU_ASSERT_TRUE(reads[TALKING].result == 2 && memcmp(rooms[TALKING], "in", 2) == 0);
    CU_ASSERT_EQUAL(reads[QUIET].result, -EAGAIN);
    CU_ASSERT_EQUAL(reads[CLOSED].result, 0);

    uring_run(uring, true, writes, PAIRS);
    CU_ASSERT_EQUAL(writes[TALKING].result, 3);
    CU_ASSERT_TRUE(read(pairs[TALKING][1], rooms[0], 8) == 3 && memcmp(rooms[0], "out", 3) == 0);
    CU_ASSERT_TRUE(writes[QUIET].result > 0 && writes[QUIET].result < (ssize_t)sizeof flood);
    CU_ASSERT_EQUAL(writes[CLOSED].result, -EPIPE);
    CU_ASSERT_EQUAL(writes[FULL].result, -EAGAIN);
    for (int i = 0; i < PAIRS; i++) {
        close(pairs[i][0]);
        if (i != CLOSED) {
            close(pairs[i][1]);
        }
    }
}

static void with_io_uring_where_it_is_permitted(void) {
    struct uring *uring = uring_new();
    check_transfers(uring);
    uring_free(uring);
}

static void without_io_uring(void) {
    check_transfers(NULL);
}

UNIT_MAIN("uring", UNIT(with_io_uring_where_it_is_permitted), UNIT(without_io_uring))
