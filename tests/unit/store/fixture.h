// A store whose keys are numbers and whose values can be checked, for the store's tests.
#pragma once

#include "server/store/store.h"

#define FIXTURE_START_MS INT64_C(1800000000000)
#define FIXTURE_KIB ((size_t)1024)
#define FIXTURE_MIB (1024 * FIXTURE_KIB)

enum {
    FIXTURE_KEY_BYTES = 16
};

struct fixture {
    struct store *store;
    unsigned slot_count;
    int64_t now_ms;
};

// A key with room for its own bytes.
struct fixture_key {
    struct store_key key;
    uint64_t words[2];
};

struct fixture fixture_open(struct store_config config);
struct fixture fixture_of_size(size_t memory_bytes, unsigned slot_count);

const struct store_key *fixture_key(const struct fixture *fixture, uint64_t number,
                                    struct fixture_key *room);
uint64_t fixture_number(const struct store_key *key);

// Bytes that depend on `version`, up to 2 MiB. They last for ever.
struct bytes fixture_value(uint64_t version, size_t size);

// These take the slot's lock. A value is that of the key's number.
bool fixture_put(const struct fixture *fixture, uint64_t number, size_t size, int64_t expire_ms);
enum store_found fixture_get(const struct fixture *fixture, uint64_t number);
bool fixture_delete(const struct fixture *fixture, uint64_t number);

// Writes the keys from `first` up to but not including `end`.
void fixture_fill(const struct fixture *fixture, uint64_t first, uint64_t end, size_t size);

// Counts those that are present, without warming them.
size_t fixture_count(const struct fixture *fixture, uint64_t first, uint64_t end);

// Calls store_maintain until nothing is waiting, and returns how many calls that took.
size_t fixture_maintain(const struct fixture *fixture);

struct store_stats fixture_stats(const struct fixture *fixture);
