// Views: their order, their checksum, and the sharing of rings.
#include "server/cluster/base/view.h"
#include "tests/unit/unit.h"

static const struct ring_shape shape = {2, 64, 16};

static void a_view_is_sorted_and_its_checksum_ignores_order(void) {
    struct member members[] = {{.id = 7, .name = "b", .weight = 1},
                               {.id = 9, .name = "a", .weight = 1},
                               {.id = 7, .name = "b", .weight = 1}};
    struct view *one = view_new(members, 2, 7, shape);
    struct view *other = view_new(members + 1, 2, 9, shape);
    CU_ASSERT(one->self == 1 && other->self == 0);
    CU_ASSERT(view_find(one, 9) == 0 && view_find(one, 8) == -1);
    CU_ASSERT_EQUAL(one->checksum, other->checksum);
    view_release(other);
    view_release(one);
}

static void a_new_stall_epoch_keeps_the_ring_and_a_leave_does_not(void) {
    struct member members[] = {{.id = 1, .name = "a", .weight = 1},
                               {.id = 2, .name = "b", .weight = 1}};
    struct view *view = view_new(members, 2, 1, shape);
    for (int change = 0; change < 4; change++) {
        members[1].stall_epoch += change != 2;
        members[1].leaving = change >= 2;
        struct view *next = view_after(view, members, 2, 1, shape);
        CU_ASSERT_NOT_EQUAL(next->checksum, view->checksum);
        CU_ASSERT_EQUAL(next->ring == view->ring, change != 2);
        view_release(view);
        view = next;
        CU_ASSERT_EQUAL(ring_holder_count(view->ring), change < 2 ? 2 : 1);
    }
    view_release(view);
}

UNIT_MAIN("view", UNIT(a_view_is_sorted_and_its_checksum_ignores_order),
          UNIT(a_new_stall_epoch_keeps_the_ring_and_a_leave_does_not))
