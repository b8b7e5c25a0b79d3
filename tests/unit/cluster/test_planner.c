// What a round decides from the reports of three members about one slot.
#include "server/cluster/round/planner.h"
#include "tests/unit/unit.h"

enum {
    A,
    B,
    C,
    MEMBERS,
    LAST_ROUND = 50,
    ORIGIN = 7,
    TERM = 9
};

// All three finished the last round together, and hold nothing.
struct scene {
    Ringcache__Peer__RoundId round;
    Ringcache__Peer__Report reports[MEMBERS];
    struct {
        uint64_t absent[MEMBERS], origin, term, version, keys;
        uint32_t bits;
    } of[MEMBERS];
    unsigned quorum;
};

static void set_up(struct scene *scene, unsigned quorum) {
    *scene = (struct scene){.round = RINGCACHE__PEER__ROUND_ID__INIT, .quorum = quorum};
    scene->round.number = 1;
    for (int i = 0; i < MEMBERS; i++) {
        Ringcache__Peer__Report *report = &scene->reports[i];
        ringcache__peer__report__init(report);
        report->round = &scene->round;
        report->finished = report->agreed = LAST_ROUND;
        report->cluster_epoch = 1;
        report->wanted_quorum = report->finished_quorum = report->quorum = quorum;
        report->n_absent = MEMBERS;
        report->absent = scene->of[i].absent;
        report->holdings = &scene->of[i].bits;
        report->origins = &scene->of[i].origin;
        report->terms = &scene->of[i].term;
        report->versions = &scene->of[i].version;
        report->keys = &scene->of[i].keys;
        report->revision = REVISION_OWN;
    }
}

static void hold(struct scene *scene, int member, bool owner, uint64_t version) {
    Ringcache__Peer__Report *report = &scene->reports[member];
    report->n_holdings = report->n_origins = report->n_terms = report->n_versions = 1;
    report->n_keys = 1;
    scene->of[member].bits = owner;
    scene->of[member].origin = ORIGIN;
    scene->of[member].term = TERM;
    scene->of[member].version = version;
}

static void go_on_without(struct scene *scene, int witness, int member, uint64_t round) {
    scene->reports[witness].finished = scene->reports[witness].agreed = round;
    scene->of[witness].absent[member] = round;
}

// Checks the actions of the holders, in the order of their names.
static void expect(struct scene *scene, const enum holding_action *actions, size_t count) {
    static const struct member members[] = {{.id = 1, .weight = 1, .name = "a"},
                                            {.id = 2, .weight = 1, .name = "b"},
                                            {.id = 3, .weight = 1, .name = "c"}};
    const Ringcache__Peer__Report *reports[] = {&scene->reports[A], &scene->reports[B],
                                                &scene->reports[C]};
    struct view *view = view_new(members, MEMBERS, 1, (struct ring_shape){2, 1, 8});
    struct plan *plan =
        planner_decide(view, reports, 1, quorum_decide(view, reports, scene->quorum));
    CU_ASSERT_EQUAL_FATAL(plan->starts[1], count);
    for (size_t i = 0; i < count; i++) {
        CU_ASSERT_EQUAL(plan->holdings[i].action, actions[i]);
    }
    plan_free(plan);
    view_release(view);
}

#define EXPECT(scene, ...)                                                                         \
    expect(scene, (enum holding_action[]){__VA_ARGS__},                                            \
           sizeof((enum holding_action[]){__VA_ARGS__}) / sizeof(enum holding_action))

static void an_owner_stays_even_if_its_report_is_older(void) {
    struct scene scene;
    set_up(&scene, 0);
    hold(&scene, A, false, 12);
    hold(&scene, B, true, 11);
    EXPECT(&scene, HOLDING_KEEP, HOLDING_OWN);
}

static void the_copy_that_got_furthest_is_promoted(void) {
    struct scene scene;
    set_up(&scene, 0);
    hold(&scene, A, false, 11);
    hold(&scene, C, false, 12);
    EXPECT(&scene, HOLDING_KEEP, HOLDING_OWN);
}

// Rule 4. A member of the first release does not know it, so while there is one nobody applies it.
static void of_two_owners_the_one_with_more_keys_stays(void) {
    struct scene scene;
    set_up(&scene, 0);
    hold(&scene, A, true, 11);
    hold(&scene, B, true, 1000);
    scene.of[A].keys = 50 << 1;
    scene.of[B].keys = 5 << 1;
    scene.of[B].term = TERM + 1;
    EXPECT(&scene, HOLDING_OWN, HOLDING_DONATE);
    scene.reports[C].revision = REVISION_FIRST_RELEASE;
    EXPECT(&scene, HOLDING_DONATE, HOLDING_OWN);
}

static void of_two_equal_copies_the_one_that_has_shed_nothing_is_promoted(void) {
    for (int shedder = A; shedder <= B; shedder++) {
        struct scene scene;
        set_up(&scene, 0);
        hold(&scene, A, false, 11);
        hold(&scene, B, false, 11);
        scene.of[shedder].keys = 1;
        EXPECT(&scene, shedder == A ? HOLDING_KEEP : HOLDING_OWN,
               shedder == B ? HOLDING_KEEP : HOLDING_OWN);
    }
}

// Rules 2 and 3 of the ranking, between the owners of two sides. Rules 1 and 5 are above.
static void of_two_owners_the_written_and_older_one_stays(void) {
    static const struct {
        uint64_t versions[2], origins[2], rounds[2];
        int winner;
    } rows[] = {
        {{0, 5}, {1, 2}, {9, 1}, B},
        {{9, 5}, {2, 1}, {1, 1}, B},
        {{5, 9}, {2, 1}, {9, 1}, A},
        {{9, 5}, {LINEAGE_RECREATED | 1, 2}, {9, 1}, B},
        {{9, 5}, {LINEAGE_RECREATED | 2, LINEAGE_RECREATED | 1}, {9, 1}, B},
    };
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++) {
        struct scene scene;
        set_up(&scene, 0);
        for (int member = A; member <= B; member++) {
            hold(&scene, member, true, rows[i].versions[member]);
            scene.of[member].origin = rows[i].origins[member];
            go_on_without(&scene, member, !member, round_id(rows[i].rounds[member], 0));
        }
        EXPECT(&scene, rows[i].winner == A ? HOLDING_OWN : HOLDING_DONATE,
               rows[i].winner == B ? HOLDING_OWN : HOLDING_DONATE);
    }
}

static void a_stalled_owner_keeps_its_slot_only_if_nobody_went_on(void) {
    struct scene scene;
    set_up(&scene, 0);
    hold(&scene, A, true, 11);
    hold(&scene, B, false, 11);
    scene.reports[A].stalled = true;
    EXPECT(&scene, HOLDING_OWN, HOLDING_KEEP);
    go_on_without(&scene, B, A, LAST_ROUND + 1);
    EXPECT(&scene, HOLDING_DROP, HOLDING_OWN);
}

static void one_awake_member_clears_a_stalled_owner(void) {
    struct scene scene;
    set_up(&scene, 0);
    hold(&scene, A, true, 11);
    scene.reports[A].stalled = scene.reports[B].stalled = true;
    scene.reports[A].lost_member = true;
    EXPECT(&scene, HOLDING_OWN);
    scene.reports[C].stalled = true;
    EXPECT(&scene, HOLDING_DROP);
}

static void stalled_nodes_cannot_clear_each_other(void) {
    struct scene scene;
    set_up(&scene, 0);
    hold(&scene, A, true, 11);
    hold(&scene, B, false, 11);
    scene.reports[C].finished = 0;
    scene.reports[A].stalled = scene.reports[B].stalled = true;
    EXPECT(&scene, HOLDING_OWN, HOLDING_KEEP);
    scene.reports[A].lost_member = scene.reports[B].lost_member = true;
    EXPECT(&scene, HOLDING_DROP, HOLDING_DROP);
}

static void sides_that_were_apart_merge_once_for_each_term(void) {
    struct scene scene;
    set_up(&scene, 0);
    hold(&scene, A, true, 30);
    hold(&scene, B, true, 20);
    hold(&scene, C, false, 19);
    scene.of[B].term = scene.of[C].term = TERM + 1;
    go_on_without(&scene, A, B, LAST_ROUND + 1);
    go_on_without(&scene, A, C, LAST_ROUND + 1);
    go_on_without(&scene, B, A, LAST_ROUND + 2);
    go_on_without(&scene, C, A, LAST_ROUND + 2);
    EXPECT(&scene, HOLDING_OWN, HOLDING_DONATE, HOLDING_RETIRE);
}

static void a_side_that_lost_its_holders_voids_the_other_sides(void) {
    struct scene scene;
    set_up(&scene, 0);
    hold(&scene, A, true, 30);
    go_on_without(&scene, B, A, LAST_ROUND + 1);
    scene.reports[B].lost_member = true;
    EXPECT(&scene, HOLDING_DROP);
}

static void a_quorum_of_mostly_new_processes_trusts_no_past(void) {
    struct scene scene;
    set_up(&scene, 2);
    hold(&scene, A, true, 30);
    scene.reports[B].finished = 0;
    EXPECT(&scene, HOLDING_OWN);
    scene.reports[C].finished = 0;
    EXPECT(&scene, HOLDING_DROP);
}

UNIT_MAIN("plan", UNIT(an_owner_stays_even_if_its_report_is_older),
          UNIT(the_copy_that_got_furthest_is_promoted),
          UNIT(of_two_owners_the_one_with_more_keys_stays),
          UNIT(of_two_equal_copies_the_one_that_has_shed_nothing_is_promoted),
          UNIT(of_two_owners_the_written_and_older_one_stays),
          UNIT(a_stalled_owner_keeps_its_slot_only_if_nobody_went_on),
          UNIT(one_awake_member_clears_a_stalled_owner),
          UNIT(stalled_nodes_cannot_clear_each_other),
          UNIT(sides_that_were_apart_merge_once_for_each_term),
          UNIT(a_side_that_lost_its_holders_voids_the_other_sides),
          UNIT(a_quorum_of_mostly_new_processes_trusts_no_past))
