// The keys and values of the benchmarks, and what their two programs need alike.
#pragma once

#include "common/bytes.h"
#include "common/rng.h"

enum {
    WORKLOAD_KEY_BYTES = 16,
    WORKLOAD_VARIED_MOST_BYTES = 8000,
    NS_PER_SECOND = 1000000000,
};

struct workload {
    uint64_t first_key;
    uint64_t key_count;
    double skew; // Zipf's exponent, below 1; 0 is uniform
    uint64_t get_percent;
    size_t value_bytes; // at least a key's, since a value starts with its key
    // In place of that, each key has a log-normal size (median 200 bytes, sigma 1, from 32 to
    // 8,000) which each write varies by up to a quarter. The bytes are random.
    bool varied;

    // Set by workload_prepare.
    uint8_t *filler;
    double zipf_range;
};

void workload_prepare(struct workload *workload);

uint64_t workload_draw_key(const struct workload *workload, struct rng *rng);

static inline bool workload_draw_is_get(const struct workload *workload, struct rng *rng) {
    return rng_below(rng, 100) < workload->get_percent;
}

void workload_write_key(uint64_t number, uint8_t key[WORKLOAD_KEY_BYTES]);
// `write` is any number that differs from write to write.
size_t workload_value_bytes(const struct workload *workload, const uint8_t *key, uint64_t write);
void workload_write_value(const struct workload *workload, const uint8_t *key, uint8_t *value,
                          size_t size);
bool workload_is_value(const struct workload *workload, const uint8_t *key, struct bytes value);

int64_t bench_now_ns(void);

// Prints a message, and ends the program with status 1.
_Noreturn void bench_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

// Reads an argument that is a number and not negative, or fails.
double bench_number(const char *text);
