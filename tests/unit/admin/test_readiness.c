// When a node says that it is ready.
#include "server/admin/readiness.h"
#include "tests/unit/unit.h"

static bool ready(struct readiness *readiness, uint64_t members, struct node_stats node) {
    return !readiness_check(readiness, &(struct snapshot){.ring_members = members, .node = node});
}

static void readiness_waits_for_sync_and_outlasts_a_rebalance(void) {
    const struct node_stats settled = {.serving = true, .settled = true};
    const struct node_stats receiving = {.serving = true, .slots_to_receive = 1};
    const struct node_stats sending = {.serving = true, .slots_to_send = 1};
    struct readiness readiness = {0};
    CU_ASSERT_FALSE(ready(&readiness, 3, receiving));
    CU_ASSERT_FALSE(ready(&readiness, 3, sending));
    CU_ASSERT(ready(&readiness, 1, settled));
    CU_ASSERT(ready(&readiness, 2, sending));
    CU_ASSERT_FALSE(ready(&readiness, 3, receiving));
    CU_ASSERT(ready(&readiness, 3, settled));
    CU_ASSERT(ready(&readiness, 2, receiving));
    CU_ASSERT_FALSE(ready(&readiness, 1, (struct node_stats){0}));
    CU_ASSERT_PTR_NOT_NULL(
        readiness_check(&readiness, &(struct snapshot){.node = receiving, .gossip.stalls = 1}));
    CU_ASSERT_PTR_NOT_NULL(
        readiness_check(&readiness, &(struct snapshot){.node = settled, .leaving = true}));
}

static void a_node_that_was_set_aside_is_not_ready_until_it_is_in_sync(void) {
    struct readiness readiness = {0};
    struct snapshot snapshot = {.ring_members = 3, .node = {.serving = true, .settled = true}};
    CU_ASSERT_PTR_NULL(readiness_check(&readiness, &snapshot));
    snapshot.gossip.set_asides++;
    for (snapshot.aside = ASIDE_REASONS - 1; snapshot.aside; snapshot.aside--) {
        const char *why = readiness_check(&readiness, &snapshot);
        CU_ASSERT(why && strstr(why, aside_reason_text(snapshot.aside)));
    }
    snapshot.node.settled = false;
    CU_ASSERT_PTR_NOT_NULL(readiness_check(&readiness, &snapshot));
    snapshot.node.settled = true;
    CU_ASSERT_PTR_NULL(readiness_check(&readiness, &snapshot));
    snapshot.node.settled = false;
    CU_ASSERT_PTR_NULL(readiness_check(&readiness, &snapshot));
}

UNIT_MAIN("readiness", UNIT(readiness_waits_for_sync_and_outlasts_a_rebalance),
          UNIT(a_node_that_was_set_aside_is_not_ready_until_it_is_in_sync))
