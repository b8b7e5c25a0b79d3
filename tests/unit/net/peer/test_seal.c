// Sealed datagrams: secrecy, forgery, replays and key rotation.
#include "common/rng.h"
#include "server/net/peer/replay.h"
#include "server/net/peer/seal.h"
#include "tests/unit/net/peer/keyed.h"
#include "tests/unit/unit.h"

static const char news[] = "\x0a\x12the member is dead";

enum {
    DATAGRAM_BYTES = sizeof news - 1 + PEER_SEAL_OVERHEAD_BYTES
};

struct party {
    struct keyed keyed;
    struct peer_seal *seal;
};

struct datagram {
    uint8_t data[DATAGRAM_BYTES];
    size_t size;
};

static struct party party_new(uint64_t id, const char *keys) {
    struct party party = {.keyed = keyed_new(id, "default", "127.0.0.1", keys)};
    party.seal = peer_seal_new(party.keyed.transport);
    return party;
}

static void party_free(struct party *party) {
    peer_seal_free(party->seal);
    keyed_free(&party->keyed);
}

static struct datagram wrap(struct party *from, uint64_t to) {
    struct bytes sealed = peer_seal_wrap(from->seal, to, bytes_of_text(news));
    struct datagram datagram = {.size = sealed.size};
    CU_ASSERT_FATAL(sealed.size > 0 && sealed.size <= DATAGRAM_BYTES);
    memcpy(datagram.data, sealed.data, sealed.size);
    return datagram;
}

static enum peer_seal_status unwrap(struct party *at, struct datagram datagram) {
    struct bytes message;
    enum peer_seal_status status =
        peer_seal_unwrap(at->seal, bytes_of(datagram.data, datagram.size), "test", &message);
    CU_ASSERT(status == PEER_SEAL_REJECTED || bytes_equal(message, bytes_of_text(news)));
    return status;
}

static void only_the_same_key_opens_a_datagram(void) {
    const char *keys[] = {NULL, KEY_A, KEY_B};
    for (int i = 0; i < 3; i++) {
        for (int j = 0; j < 3; j++) {
            struct party from = party_new(1, keys[i]);
            struct party to = party_new(2, keys[j]);
            struct datagram datagram = wrap(&from, 2);
            CU_ASSERT_EQUAL(memmem(datagram.data, datagram.size, "dead", 4) != NULL, !keys[i]);
            CU_ASSERT_EQUAL(unwrap(&to, datagram), i == j ? PEER_SEAL_OK : PEER_SEAL_REJECTED);
            party_free(&to);
            party_free(&from);
        }
    }
}

static void every_changed_bit_and_every_cut_is_rejected(void) {
    struct party from = party_new(1, KEY_A);
    struct party to = party_new(2, KEY_A);
    struct datagram good = wrap(&from, 2);
    for (size_t bit = 0; bit < good.size * 8; bit++) {
        struct datagram bad = good;
        bad.data[bit / 8] ^= 1U << bit % 8;
        CU_ASSERT_EQUAL(unwrap(&to, bad), PEER_SEAL_REJECTED);
        bad = good;
        bad.size = bit / 8;
        CU_ASSERT_EQUAL(unwrap(&to, bad), PEER_SEAL_REJECTED);
    }
    CU_ASSERT_EQUAL(unwrap(&to, good), PEER_SEAL_OK);
    party_free(&to);
    party_free(&from);
}

static void a_replay_is_never_accepted(void) {
    struct party from = party_new(1, KEY_A);
    struct party to = party_new(2, KEY_A);
    struct party restarted = party_new(3, KEY_A);
    struct datagram first = wrap(&from, 2);
    struct datagram second = wrap(&from, 2);
    CU_ASSERT_EQUAL(unwrap(&to, second), PEER_SEAL_OK);
    CU_ASSERT_EQUAL(unwrap(&to, first), PEER_SEAL_OK);
    CU_ASSERT_EQUAL(unwrap(&to, first), PEER_SEAL_REJECTED);
    keyed_reload(&to.keyed, KEY_B KEY_A);
    CU_ASSERT_EQUAL(unwrap(&to, second), PEER_SEAL_REJECTED);
    CU_ASSERT_EQUAL(unwrap(&restarted, first), PEER_SEAL_NOT_FOR_US);
    CU_ASSERT_EQUAL(unwrap(&from, first), PEER_SEAL_NOT_FOR_US);
    CU_ASSERT_EQUAL(unwrap(&to, wrap(&from, 0)), PEER_SEAL_NOT_FOR_US);
    party_free(&restarted);
    party_free(&to);
    party_free(&from);
}

static void no_two_datagrams_share_a_key_stream(void) {
    struct party one = party_new(1, KEY_A);
    struct party other = party_new(2, KEY_A);
    struct datagram datagrams[] = {wrap(&one, 3), wrap(&one, 3), wrap(&other, 3)};
    size_t body_at = PEER_SEAL_OVERHEAD_BYTES - 16;
    for (int i = 0; i < 3; i++) {
        CU_ASSERT(memcmp(datagrams[i].data + body_at, datagrams[(i + 1) % 3].data + body_at, 16));
    }
    party_free(&other);
    party_free(&one);
}

static void rotation_never_parts_two_nodes(void) {
    struct party nodes[] = {party_new(1, KEY_A), party_new(2, KEY_A)};
    struct party left_behind = party_new(3, KEY_A);
    const char *steps[] = {KEY_A KEY_B, KEY_B KEY_A, KEY_B, "short\n"};
    for (int i = 0; i < 8; i++) {
        keyed_reload(&nodes[i % 2].keyed, steps[i / 2]);
        CU_ASSERT_EQUAL(unwrap(&nodes[1], wrap(&nodes[0], 2)), PEER_SEAL_OK);
        CU_ASSERT_EQUAL(unwrap(&nodes[0], wrap(&nodes[1], 1)), PEER_SEAL_OK);
        CU_ASSERT_EQUAL(unwrap(&nodes[0], wrap(&left_behind, 1)),
                        i < 4 ? PEER_SEAL_OK : PEER_SEAL_REJECTED);
    }
    party_free(&left_behind);
    party_free(&nodes[1]);
    party_free(&nodes[0]);
}

static void the_guard_admits_what_a_full_record_would(void) {
    enum {
        SENDERS = 40,
        COUNTERS = 4000
    };
    static bool seen[SENDERS][COUNTERS];
    int64_t highest[SENDERS] = {0};
    struct rng rng = {unit_seed()};
    struct replay_guard guard = {0};
    for (int i = 0; i < 20000; i++) {
        uint64_t sender = rng_below(&rng, SENDERS);
        int64_t counter = highest[sender] - 80 + (int64_t)rng_below(&rng, i % 50 ? 90 : 200);
        if (counter < 0 || counter >= COUNTERS) {
            continue;
        }
        bool expected = !seen[sender][counter] && counter > highest[sender] - REPLAY_WINDOW;
        CU_ASSERT_EQUAL(replay_guard_admit(&guard, sender * 0x9e3779b97f4a7c15U, counter),
                        expected);
        seen[sender][counter] = true;
        highest[sender] = counter > highest[sender] ? counter : highest[sender];
    }
    replay_guard_free(&guard);
}

static void a_full_guard_forgets_nobody(void) {
    struct replay_guard guard = {0};
    bool all_admitted = true;
    for (uint64_t sender = 0; sender < REPLAY_SENDERS_MAX; sender++) {
        all_admitted &= replay_guard_admit(&guard, sender, 1);
    }
    CU_ASSERT(all_admitted);
    CU_ASSERT_FALSE(replay_guard_admit(&guard, REPLAY_SENDERS_MAX, 1));
    CU_ASSERT_FALSE(replay_guard_admit(&guard, 0, 1));
    CU_ASSERT(replay_guard_admit(&guard, 0, 2));
    replay_guard_free(&guard);
}

UNIT_MAIN("seal", UNIT(only_the_same_key_opens_a_datagram),
          UNIT(every_changed_bit_and_every_cut_is_rejected), UNIT(a_replay_is_never_accepted),
          UNIT(no_two_datagrams_share_a_key_stream), UNIT(rotation_never_parts_two_nodes),
          UNIT(the_guard_admits_what_a_full_record_would), UNIT(a_full_guard_forgets_nobody))
