// The merge rule, row by row, against the table under "Partitions" in docs/replication.md.
#include "common/util.h"
#include "server/cluster/slots/merge_rule.h"
#include "tests/unit/unit.h"

#include <stdio.h>

enum {
    FORK = 100
};

#define ITEM(at, text, ...)                                                                        \
    &(const struct item) {                                                                         \
        .value = {(const uint8_t *)(text), sizeof(text) - 1}, .version = at, __VA_ARGS__           \
    }

static const struct item *const OLD = ITEM(FORK, "old", );
static const struct item *const OLDER = ITEM(FORK - 1, "old", );
static const struct item *const OLD_TOUCHED = ITEM(FORK, "old", .expire_ms = 5);
static const struct item *const OLD_STALE = ITEM(FORK, "old", .state = 1);
static const struct item *const NEW = ITEM(FORK + 1, "new", );
static const struct item *const NEW_AGAIN = ITEM(FORK + 2, "new", );
static const struct item *const NEW_FLAGGED = ITEM(FORK + 2, "new", .flags = 1);
static const struct item *const NEW_EXPIRING = ITEM(FORK + 2, "new", .expire_ms = 5);
static const struct item *const NEW_TYPED = ITEM(FORK + 2, "new", .type = 1);
static const struct item *const OTHER = ITEM(FORK + 2, "other", );

// Which tombstones a row is tried with.
enum tombstones {
    NEITHER = 1 << 0,
    OWNERS = 1 << 1,
    DONORS = 1 << 2,
    BOTH = 1 << 3,
    ANY = NEITHER | OWNERS | DONORS | BOTH,
};

struct row {
    int rule;
    const struct item *owner, *donor;
    unsigned tombstones;
    enum merge_verdict verdict;
};

static void check(const struct row *rows, size_t count, bool outdated) {
    for (const struct row *row = rows; row < rows + count; row++) {
        for (unsigned which = 0; which < 4; which++) {
            struct merge_case both = {
                {row->owner, which & 1}, {row->donor, which & 2}, FORK, outdated};
            bool holds = !(row->tombstones >> which & 1) || merge_judge(&both) == row->verdict;
            if (!holds) {
                printf("row %td (rule %d), tombstones %u\n", row - rows, row->rule, which);
            }
            CU_ASSERT(holds);
        }
    }
}

static void a_donor_that_served(void) {
    const struct row rows[] = {
        {2, OLD, OLD, ANY, MERGE_KEEP_OWNERS},
        {2, OLD, OLD_TOUCHED, NEITHER, MERGE_KEEP_OWNERS},
        {2, OLD, OLD_TOUCHED, OWNERS | DONORS | BOTH, MERGE_DROP},
        {2, OLD_STALE, OLD, OWNERS | DONORS | BOTH, MERGE_DROP},
        {3, OLD, NEW, ANY, MERGE_TAKE_DONORS},
        {3, NEW, OLD, ANY, MERGE_KEEP_OWNERS},
        {4, NEW, OTHER, ANY, MERGE_DROP},
        {4, OTHER, NEW, ANY, MERGE_DROP},
        {4, NEW, NEW_FLAGGED, ANY, MERGE_DROP},
        {4, NEW, NEW_EXPIRING, ANY, MERGE_DROP},
        {4, NEW, NEW_TYPED, ANY, MERGE_DROP},
        {4, NEW, NEW_AGAIN, ANY, MERGE_KEEP_OWNERS},
        {4, OLD, OLDER, ANY, MERGE_DROP},
        {5, NULL, OLD, ANY, MERGE_KEEP_OWNERS},
        {6, OLD, NULL, NEITHER | OWNERS, MERGE_KEEP_OWNERS},
        {6, OLD, NULL, DONORS | BOTH, MERGE_DROP},
        {6, NEW, NULL, NEITHER | OWNERS, MERGE_KEEP_OWNERS},
        {6, NEW, NULL, DONORS | BOTH, MERGE_DROP},
        {6, NULL, NEW, NEITHER | DONORS, MERGE_TAKE_DONORS},
        {6, NULL, NEW, OWNERS | BOTH, MERGE_DROP},
    };
    check(rows, COUNT_OF(rows), false);
}

static void an_outdated_donor_only_fills_holes(void) {
    const struct row rows[] = {
        {1, OLD, NEW, ANY, MERGE_KEEP_OWNERS},
        {1, NEW, OTHER, ANY, MERGE_KEEP_OWNERS},
        {1, OLD, NULL, ANY, MERGE_KEEP_OWNERS},
        {5, NULL, OLD, ANY, MERGE_KEEP_OWNERS},
        {6, NULL, NEW, NEITHER | DONORS, MERGE_TAKE_DONORS},
        {6, NULL, NEW, OWNERS | BOTH, MERGE_DROP},
    };
    check(rows, COUNT_OF(rows), true);
}

UNIT_MAIN("merge rule", UNIT(a_donor_that_served), UNIT(an_outdated_donor_only_fills_holes))
