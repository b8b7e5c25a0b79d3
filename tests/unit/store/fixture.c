// Makes keys and values from numbers.
#include "tests/unit/store/fixture.h"

#include "common/rng.h"

#include <assert.h>

enum {
    PATTERN_SHIFTS = 4093
};

static uint8_t pattern[2 * FIXTURE_MIB + PATTERN_SHIFTS];

struct fixture fixture_open(struct store_config config) {
    static bool filled;
    struct rng rng = {0};
    for (size_t i = 0; !filled && i < sizeof pattern; i++) {
        pattern[i] = (uint8_t)rng_next(&rng);
    }
    filled = true;
    struct fixture fixture = {store_new(&config), config.slot_count, FIXTURE_START_MS};
    assert(fixture.store);
    return fixture;
}

struct fixture fixture_of_size(size_t memory_bytes, unsigned slot_count) {
    return fixture_open((struct store_config){
        .memory_bytes = memory_bytes, .threads = 1, .slot_count = slot_count, .seed = 1});
}

const struct store_key *fixture_key(const struct fixture *fixture, uint64_t number,
                                    struct fixture_key *room) {
    room->words[0] = number;
    room->words[1] = rng_next(&(struct rng){number});
    struct bytes bytes = bytes_of(room->words, FIXTURE_KEY_BYTES);
    room->key = (struct store_key){.bytes = bytes,
                                   .hash = store_hash(fixture->store, bytes),
                                   .slot = (uint16_t)(room->words[1] % fixture->slot_count)};
    return &room->key;
}

uint64_t fixture_number(const struct store_key *key) {
    uint64_t number;
    memcpy(&number, key->bytes.data, sizeof number);
    return number;
}

struct bytes fixture_value(uint64_t version, size_t size) {
    return bytes_of(pattern + version % PATTERN_SHIFTS, size);
}

bool fixture_put(const struct fixture *fixture, uint64_t number, size_t size, int64_t expire_ms) {
    struct fixture_key room;
    const struct store_key *key = fixture_key(fixture, number, &room);
    struct item item = {
        .value = fixture_value(number, size), .version = number, .expire_ms = expire_ms};
    store_lock(fixture->store, key->slot);
    bool stored = store_put(fixture->store, key, &item, fixture->now_ms);
    store_unlock(fixture->store, key->slot);
    return stored;
}

enum store_found fixture_get(const struct fixture *fixture, uint64_t number) {
    struct fixture_key room;
    const struct store_key *key = fixture_key(fixture, number, &room);
    struct item item;
    store_prefetch(fixture->store, &key, 1);
    store_lock(fixture->store, key->slot);
    enum store_found found = store_get(fixture->store, key, fixture->now_ms, &item);
    assert(!found || bytes_equal(item.value, fixture_value(number, item.value.size)));
    store_unlock(fixture->store, key->slot);
    return found;
}

bool fixture_delete(const struct fixture *fixture, uint64_t number) {
    struct fixture_key room;
    const struct store_key *key = fixture_key(fixture, number, &room);
    store_lock(fixture->store, key->slot);
    bool deleted = store_delete(fixture->store, key, fixture->now_ms);
    store_unlock(fixture->store, key->slot);
    return deleted;
}

void fixture_fill(const struct fixture *fixture, uint64_t first, uint64_t end, size_t size) {
    for (uint64_t number = first; number < end; number++) {
        bool stored = fixture_put(fixture, number, size, 0);
        assert(stored);
    }
}

size_t fixture_count(const struct fixture *fixture, uint64_t first, uint64_t end) {
    size_t count = 0;
    for (uint64_t number = first; number < end; number++) {
        struct fixture_key room;
        struct item item;
        count +=
            store_peek(fixture->store, fixture_key(fixture, number, &room), fixture->now_ms, &item);
    }
    return count;
}

size_t fixture_maintain(const struct fixture *fixture) {
    size_t calls = 1;
    while (store_maintain(fixture->store, fixture->now_ms) == fixture->now_ms) {
        calls++;
    }
    return calls;
}

struct store_stats fixture_stats(const struct fixture *fixture) {
    struct store_stats stats;
    store_read_stats(fixture->store, &stats);
    return stats;
}
