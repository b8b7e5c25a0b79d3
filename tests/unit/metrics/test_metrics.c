// Counters under a concurrent reader, latency buckets, commands' times, rates and hot keys.
#include "server/metrics/metrics.h"
#include "tests/unit/unit.h"

#include <math.h>

enum {
    INCREMENTS = 200000
};

static void *count_up(void *context) {
    struct counters *counters = context;
    for (int i = 0; i < INCREMENTS; i++) {
        counters_add(counters, COUNTER_HITS, 1);
        hot_keys_note(&counters->hot_keys, bytes_of_text("key"), 0, i / 100);
    }
    return NULL;
}

static void workers_are_summed_while_they_count(void) {
    struct counters *workers[] = {counters_new(1), counters_new(2)};
    pthread_t threads[2];
    struct snapshot snapshot;
    for (int i = 0; i < 2; i++) {
        CU_ASSERT_FATAL(pthread_create(&threads[i], NULL, count_up, workers[i]) == 0);
    }
    for (int i = 0; i < 2; i++) {
        snapshot_begin(&snapshot, 0, 0);
        snapshot_add_counters(&snapshot, workers[i]);
        pthread_join(threads[i], NULL);
    }
    counters_add(workers[0], COUNTER_CONNECTIONS, 3);
    counters_subtract(workers[1], COUNTER_CONNECTIONS, 1);
    snapshot_begin(&snapshot, INCREMENTS / 100, 0);
    for (int i = 0; i < 2; i++) {
        snapshot_add_counters(&snapshot, workers[i]);
        counters_free(workers[i]);
    }
    CU_ASSERT_EQUAL(metric_value(&metrics[COUNTER_HITS], &snapshot), 2 * INCREMENTS);
    CU_ASSERT_EQUAL(snapshot.counters[COUNTER_CONNECTIONS], 2);
    CU_ASSERT_EQUAL(snapshot.hot_keys.count, 1);
}

static void a_bucket_includes_its_bound(void) {
    struct counters *counters = counters_new(1);
    counters_add_latency(counters, LATENCY_LOCAL, 16, 2);
    counters_add_latency(counters, LATENCY_LOCAL, 17, 3);
    counters_add_latency(counters, LATENCY_REMOTE, 1000000000, 1);
    CU_ASSERT_EQUAL(counters->latency_buckets[LATENCY_LOCAL][0], 2);
    CU_ASSERT_EQUAL(counters->latency_buckets[LATENCY_LOCAL][1], 3);
    CU_ASSERT_EQUAL(counters->latency_sum_us[LATENCY_LOCAL], 83);
    CU_ASSERT_EQUAL(counters->latency_buckets[LATENCY_REMOTE][LATENCY_BUCKETS - 1], 1);
    counters_free(counters);
}

// 30 s of load, in which key 0 has a fifth and key 1 a tenth if it is skewed, and then a rest.
static struct hot_key_list hottest(unsigned per_second, bool skewed, int64_t rest_ms) {
    struct hot_keys hot;
    struct rng rng = {unit_seed()};
    hot_keys_init(&hot, rng_next(&rng));
    for (uint64_t i = 0; i < 30ULL * per_second; i++) {
        uint64_t key = skewed && i % 10 < 3 ? i % 10 / 2 : 2 + rng_below(&rng, 100000);
        hot_keys_note(&hot, bytes_of(&key, sizeof key), 0, (int64_t)(i * 1000 / per_second));
    }
    struct hot_key_list list = {0};
    hot_keys_read(&hot, 30000 + rest_ms, &list);
    hot_keys_destroy(&hot);
    return list;
}

static void hot_keys_are_found_with_their_rates(void) {
    for (unsigned per_second = 100; per_second <= 100000; per_second *= 1000) {
        struct hot_key_list list = hottest(per_second, true, 0);
        CU_ASSERT_EQUAL_FATAL(list.count, 2);
        for (uint64_t key = 0; key < 2; key++) {
            CU_ASSERT(bytes_equal(hot_key_bytes(&list.keys[key]), bytes_of(&key, sizeof key)));
            double expected = per_second * (key ? 0.1 : 0.2);
            CU_ASSERT(fabs(list.keys[key].per_second / expected - 1) < 0.3);
        }
    }
}

static void no_key_is_hot_under_even_load_or_after_a_rest(void) {
    CU_ASSERT_EQUAL(hottest(100000, false, 0).count, 0);
    CU_ASSERT_EQUAL(hottest(100000, true, 120000).count, 0);
}

static void a_call_takes_its_wait_and_its_last_turn(void) {
    static struct command_stats stats;
    for (int turn = 0; turn < 2 * COMMAND_STATS_ROWS; turn++) {
        command_stats_add_call(&stats, 1, 0);
        command_stats_add_call(&stats, 1, 500);
        command_stats_add_call(&stats, 2, 0);
        command_stats_add_call(&stats, 1, 0);
        CU_ASSERT_EQUAL(stats.untimed_count, 2);
        command_stats_end_turn(&stats, 7);
        command_stats_end_turn(&stats, 1000);
    }
    struct command_totals first = {0}, second = {0};
    command_stats_read(&stats, 1, &first);
    command_stats_read(&stats, 2, &second);
    CU_ASSERT_EQUAL(first.calls, 3 * second.calls);
    CU_ASSERT_EQUAL(first.time_us, (500 + 3 * 7) * second.calls);
    CU_ASSERT_EQUAL(second.time_us, 7 * 2 * COMMAND_STATS_ROWS);
}

static void a_rate_follows_the_latest_samples(void) {
    struct rate rate = {0};
    int64_t now_ms = 1000;
    uint64_t total = 50;
    for (int i = 0; i < 3 * RATE_SAMPLES; i++) {
        rate_sample(&rate, total += 100, now_ms += 250);
        CU_ASSERT_EQUAL(rate.per_second, i ? 400 : 0);
    }
    for (int i = 1; i <= RATE_SAMPLES; i++) {
        rate_sample(&rate, total, now_ms += 250);
        CU_ASSERT_EQUAL(rate.per_second, (uint64_t)(400 - 400 * i / RATE_SAMPLES));
    }
}

UNIT_MAIN("metrics", UNIT(workers_are_summed_while_they_count), UNIT(a_bucket_includes_its_bound),
          UNIT(a_call_takes_its_wait_and_its_last_turn), UNIT(a_rate_follows_the_latest_samples),
          UNIT(hot_keys_are_found_with_their_rates),
          UNIT(no_key_is_hot_under_even_load_or_after_a_rest))
