// Slots, balance, movement and zones.
#include "common/ring_label.h"
#include "common/rng.h"
#include "common/util.h"
#include "tests/unit/unit.h"

#include <stdio.h>

enum {
    MAX_NODES = 17
};

static char names[MAX_NODES][24];
static struct ring_node nodes[MAX_NODES];

static void name_nodes(const char *prefix) {
    for (unsigned i = 0; i < MAX_NODES; i++) {
        snprintf(names[i], sizeof names[i], "%s%u", prefix, i + 1);
        nodes[i] = (struct ring_node){names[i], "", 1};
    }
}

static struct ring *build(const struct ring_node *from, size_t count, unsigned copies) {
    return ring_new(from, count, (struct ring_shape){copies, RING_SLOTS, RING_LABELS_PER_WEIGHT});
}

static unsigned slot_of(const char *key) {
    return ring_slot_of(bytes_of_text(key));
}

static void slots_are_those_of_redis_cluster(void) {
    CU_ASSERT_EQUAL(ring_hash_of(bytes_of_text("123456789")), 0x31c3); // XMODEM's check value
    CU_ASSERT_EQUAL(slot_of("foo"), 12182);
    CU_ASSERT_EQUAL(ring_slot_of(bytes_of(NULL, 0)), 0);
    const char *tags[][2] = {{"{user}.name", "user"}, {"a{b}{c}", "b"}, {"a{{b}}c", "{b"},
                             {"a{}{b}", "a{}{b}"},    {"a{b", "a{b"},   {"}a{", "}a{"}};
    for (size_t i = 0; i < COUNT_OF(tags); i++) {
        CU_ASSERT(bytes_equal(ring_tag_of(bytes_of_text(tags[i][0])), bytes_of_text(tags[i][1])));
        CU_ASSERT_EQUAL(slot_of(tags[i][0]), slot_of(tags[i][1]));
    }
}

static void the_sliced_crc_matches_the_bitwise_one_at_every_length(void) {
    struct rng rng = {unit_seed()};
    uint8_t key[300];
    unsigned crc = 0;
    for (size_t size = 1; size <= sizeof key; size++) {
        uint8_t byte = (uint8_t)rng_next(&rng);
        key[size - 1] = byte == '{' ? 0 : byte;
        for (int bit = 7; bit >= 0; bit--) {
            crc = (crc << 1 & 0xffff) ^ ((crc >> 15 ^ key[size - 1] >> bit) & 1 ? 0x1021 : 0);
        }
        CU_ASSERT_EQUAL(ring_hash_of(bytes_of(key, size)), crc);
    }
}

// Nodes and clients of every release must place labels alike.
static void the_ring_is_pinned(void) {
    name_nodes("n");
    struct ring *ring = build(nodes, 3, 2);
    CU_ASSERT_EQUAL(ring_label_position("n1", 7), 0xbc7741a42d89d551U);
    CU_ASSERT_EQUAL(ring_checksum(ring), 0x0ba9d3d1c185c757U);
    CU_ASSERT_EQUAL(ring_share(ring, 0).owned_slots, 5331);
    CU_ASSERT_EQUAL(ring_share(ring, 0).copy_slots, 5367);
    ring_free(ring);
}

static void a_slot_belongs_to_the_next_label(void) {
    name_nodes("n");
    struct ring *ring = build(nodes, 3, 2);
    for (unsigned slot = 0; slot < RING_SLOTS; slot += 381) { // includes the last
        uint64_t position = ring_slot_position(ring, slot);
        uint64_t nearest = UINT64_MAX;
        for (unsigned i = 0; i < 3 * RING_LABELS_PER_WEIGHT; i++) {
            nearest = MIN_OF(nearest, ring_label_position(names[i % 3], i / 3) - position);
        }
        struct ring_label label = ring_slot_label(ring, slot);
        CU_ASSERT_EQUAL(position, (uint64_t)slot << 50);
        CU_ASSERT_EQUAL(ring_label_position(names[label.node], label.number), position + nearest);
        CU_ASSERT_EQUAL(ring_holders(ring, slot)[0], label.node);
    }
    ring_free(ring);
}

static void any_order_gives_the_same_ring(void) {
    struct rng rng = {unit_seed()};
    name_nodes("n");
    nodes[1].zone = nodes[3].zone = "east";
    struct ring *first = build(nodes, 5, 3);
    struct ring_node order[5];
    memcpy(order, nodes, sizeof order);
    for (int round = 0; round < 10; round++) {
        size_t at = rng_below(&rng, 4) + 1;
        struct ring_node moved = order[at];
        order[at] = order[0];
        order[0] = moved;
        struct ring *ring = build(order, 5, 3);
        unsigned differences = 0;
        for (unsigned i = 0; i < RING_SLOTS * 3; i++) {
            differences += order[ring_holders(ring, i / 3)[i % 3]].name !=
                           nodes[ring_holders(first, i / 3)[i % 3]].name;
        }
        CU_ASSERT_EQUAL(differences, 0);
        CU_ASSERT_EQUAL(ring_checksum(ring), ring_checksum(first));
        ring_free(ring);
    }
    ring_free(first);
}

static void the_fullest_of_up_to_16_has_at_most_a_tenth_more(void) {
    const char *prefixes[] = {"n", "node", "ringcache-", "host:740"};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        name_nodes(prefixes[i]);
        for (unsigned count = 1; count <= 16; count++) {
            struct ring *ring = build(nodes, count, 1);
            for (unsigned node = 0; node < count; node++) {
                CU_ASSERT(ring_share(ring, node).owned_slots * count <= RING_SLOTS * 11 / 10);
            }
            ring_free(ring);
        }
    }
}

static void weight_two_gets_twice_the_keys(void) {
    name_nodes("n");
    nodes[0].weight = 2;
    struct ring *ring = build(nodes, 4, 2);
    double keys[4] = {0};
    for (unsigned i = 0; i < 100000; i++) {
        char key[24];
        snprintf(key, sizeof key, "key:%u", i);
        keys[ring_holders(ring, slot_of(key))[0]]++;
    }
    CU_ASSERT_DOUBLE_EQUAL(keys[0] * 3 / (keys[1] + keys[2] + keys[3]), 2, 0.15);
    ring_free(ring);
}

// Read backwards, this is also a leave.
static void a_join_moves_its_share_and_only_to_the_newcomer(void) {
    name_nodes("n");
    for (unsigned old = 2; old < MAX_NODES; old++) {
        struct ring *before = build(nodes, old, 2);
        struct ring *after = build(nodes, old + 1, 2);
        unsigned moved = 0;
        unsigned needless_moves = 0;
        for (unsigned slot = 0; slot < RING_SLOTS; slot++) {
            const uint16_t *was = ring_holders(before, slot);
            const uint16_t *now = ring_holders(after, slot);
            moved += now[0] != was[0];
            needless_moves += now[0] != was[0] && now[0] != old;
            needless_moves += now[1] != was[0] && now[1] != was[1] && now[1] != old;
        }
        CU_ASSERT_EQUAL(needless_moves, 0);
        CU_ASSERT_DOUBLE_EQUAL((double)moved * (old + 1) / RING_SLOTS, 1, 0.1);
        ring_free(after);
        ring_free(before);
    }
}

static void copies_go_to_other_zones_first_and_then_to_other_nodes(void) {
    name_nodes("n");
    struct ring *plain = build(nodes, 5, 3);
    for (unsigned i = 0; i < 6; i++) {
        nodes[i].zone = i < 4 ? "east" : "west";
    }
    nodes[5] = (struct ring_node){"leaver", "north", 0};
    struct ring *ring = build(nodes, 6, 3);
    unsigned wrong = 0;
    for (unsigned slot = 0; slot < RING_SLOTS; slot++) {
        const uint16_t *holders = ring_holders(ring, slot);
        wrong += holders[0] != ring_holders(plain, slot)[0];
        wrong += (holders[0] == 4) == (holders[1] == 4);
        wrong += holders[2] == holders[0] || holders[2] == holders[1] || holders[2] == 5;
    }
    CU_ASSERT_EQUAL(wrong, 0);
    CU_ASSERT_EQUAL(ring_share(ring, 4).owned_slots + ring_share(ring, 4).copy_slots, RING_SLOTS);
    CU_ASSERT_NOT_EQUAL(ring_checksum(ring), ring_checksum(plain));
    ring_free(ring);
    ring_free(plain);
}

static void there_are_no_more_holders_than_nodes_on_the_ring(void) {
    name_nodes("n");
    nodes[0].weight = 0;
    for (unsigned count = 0; count <= 5; count++) {
        struct ring *ring = build(nodes, count, 3);
        CU_ASSERT_EQUAL(ring_holder_count(ring), count ? MIN_OF(count - 1, 3) : 0);
        ring_free(ring);
    }
}

UNIT_MAIN("ring", UNIT(slots_are_those_of_redis_cluster),
          UNIT(the_sliced_crc_matches_the_bitwise_one_at_every_length), UNIT(the_ring_is_pinned),
          UNIT(a_slot_belongs_to_the_next_label), UNIT(any_order_gives_the_same_ring),
          UNIT(the_fullest_of_up_to_16_has_at_most_a_tenth_more),
          UNIT(weight_two_gets_twice_the_keys),
          UNIT(a_join_moves_its_share_and_only_to_the_newcomer),
          UNIT(copies_go_to_other_zones_first_and_then_to_other_nodes),
          UNIT(there_are_no_more_holders_than_nodes_on_the_ring))
