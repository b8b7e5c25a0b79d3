// Draws keys, and makes values that show which key they belong to.
#include "tests/bench/workload.h"

#include "common/util.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum {
    VARIED_LEAST_BYTES = 32,
    VARIED_MEDIAN_BYTES = 200,
};

void workload_prepare(struct workload *workload) {
    workload->value_bytes = workload->varied ? WORKLOAD_VARIED_MOST_BYTES : workload->value_bytes;
    if (workload->value_bytes < WORKLOAD_KEY_BYTES || workload->key_count == 0 ||
        workload->skew >= 1) {
        bench_fail("it takes a key or more, values of 16 bytes or more, and a skew below 1");
    }
    workload->filler = must_calloc(workload->value_bytes, 1);
    struct rng rng = {0};
    for (size_t i = 0; i < workload->value_bytes; i++) {
        workload->filler[i] =
            (uint8_t)(workload->varied ? rng_next(&rng) : 'a' + rng_below(&rng, 26));
    }
    double power = 1 - workload->skew;
    workload->zipf_range = pow((double)workload->key_count + 0.5, power) - pow(0.5, power);
}

static double draw_fraction(struct rng *rng) {
    return (double)(rng_next(rng) >> 11) * 0x1p-53;
}

uint64_t workload_draw_key(const struct workload *workload, struct rng *rng) {
    if (workload->skew == 0) {
        return workload->first_key + rng_below(rng, workload->key_count);
    }
    // Inverts the integral of x^-skew, in which rank r has the stretch from r - 0.5 to r + 0.5.
    double power = 1 - workload->skew;
    double area = draw_fraction(rng) * workload->zipf_range;
    double rank = pow(area + pow(0.5, power), 1 / power) - 0.5;
    return workload->first_key + MIN_OF((uint64_t)fmax(rank, 0), workload->key_count - 1);
}

void workload_write_key(uint64_t number, uint8_t key[WORKLOAD_KEY_BYTES]) {
    static const uint8_t prefix[] = {'k', 'e', 'y', ':'};
    memcpy(key, prefix, sizeof prefix);
    for (size_t i = WORKLOAD_KEY_BYTES; i > sizeof prefix; number /= 10) {
        key[--i] = (uint8_t)('0' + number % 10);
    }
}

size_t workload_value_bytes(const struct workload *workload, const uint8_t *key, uint64_t write) {
    if (!workload->varied) {
        return workload->value_bytes;
    }
    struct rng rng;
    memcpy(&rng.state, key + WORKLOAD_KEY_BYTES - sizeof rng.state, sizeof rng.state);
    double radius = sqrt(-2 * log(1 - draw_fraction(&rng))); // Box and Muller's normal variate
    double size = VARIED_MEDIAN_BYTES * exp(radius * cos(2 * M_PI * draw_fraction(&rng)));
    rng.state += write;
    size *= 0.75 + draw_fraction(&rng) / 2;
    return (size_t)fmin(fmax(size, VARIED_LEAST_BYTES), WORKLOAD_VARIED_MOST_BYTES);
}

void workload_write_value(const struct workload *workload, const uint8_t *key, uint8_t *value,
                          size_t size) {
    memcpy(value, key, WORKLOAD_KEY_BYTES);
    memcpy(value + WORKLOAD_KEY_BYTES, workload->filler, size - WORKLOAD_KEY_BYTES);
}

bool workload_is_value(const struct workload *workload, const uint8_t *key, struct bytes value) {
    size_t least_bytes = workload->varied ? VARIED_LEAST_BYTES : workload->value_bytes;
    return value.size >= least_bytes && value.size <= workload->value_bytes &&
           memcmp(value.data, key, WORKLOAD_KEY_BYTES) == 0 &&
           memcmp(value.data + WORKLOAD_KEY_BYTES, workload->filler,
                  value.size - WORKLOAD_KEY_BYTES) == 0;
}

int64_t bench_now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * NS_PER_SECOND + now.tv_nsec;
}

void bench_fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _Exit(1);
}

double bench_number(const char *text) {
    char *end;
    double number = strtod(text, &end);
    if (end == text || *end || !(number >= 0 && number < 1e18)) {
        bench_fail("\"%s\" is not a number", text);
    }
    return number;
}
