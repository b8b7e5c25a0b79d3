// Drives the workers of one node from inside its process, so that no core goes to sockets or load.
//
//   bench_workers THREADS KEYS SKEW SECONDS
#include "common/util.h"
#include "server/cluster/node.h"
#include "tests/bench/workload.h"

#include <pthread.h>
#include <stdio.h>

enum {
    MAX_THREADS = 64,
    BATCH = 32,
    BATCHES_PER_TURN = 8,
    VALUE_BYTES = 100,
    DRAWN_KEYS = 1 << 22, // ahead of time, so that drawing them is not part of the work
};

#define START_MS INT64_C(1800000000000)

struct driver {
    _Alignas(128) pthread_t thread;
    struct bench *bench;
    unsigned index;
    struct cluster_worker *cluster;
    struct flow flow;
    struct op ops[BATCH];
    uint8_t values[BATCH][VALUE_BYTES];
    uint8_t (*keys)[WORKLOAD_KEY_BYTES];
    size_t unfinished;
    uint64_t done;
};

struct bench {
    struct workload workload;
    struct node *node;
    unsigned threads;
    double seconds;
    int64_t started_ns;
    pthread_barrier_t barrier;
    _Atomic unsigned running;
    struct driver drivers[MAX_THREADS];
};

static void finish(struct op *op) {
    struct driver *driver = CONTAINER_OF(op->flow, struct driver, flow);
    if (op->result.status != OP_OK) {
        bench_fail("an operation failed: %s", op_status_text(op->result.status));
    }
    if (op->kind == OP_GET &&
        !workload_is_value(&driver->bench->workload, op->key.bytes.data, op->result.value)) {
        bench_fail("a wrong value came back");
    }
    op_release(op);
    driver->unfinished--;
}

static enum flow_admission admit(struct op *op, size_t size_bytes) {
    (void)op, (void)size_bytes;
    return FLOW_ADMIT;
}

// Every cluster worker runs turns all the time.
static void wake(void *context, unsigned worker) {
    (void)context, (void)worker;
}

static void next_turn(struct driver *driver) {
    cluster_end_turn(driver->cluster);
    cluster_begin_turn(driver->cluster,
                       START_MS + (bench_now_ns() - driver->bench->started_ns) / 1000000);
}

// Bit i of `gets` says whether key i is read or written.
static void run_batch(struct driver *driver, uint8_t (*keys)[WORKLOAD_KEY_BYTES], uint32_t gets) {
    struct op *ops[BATCH];
    for (unsigned i = 0; i < BATCH; i++) {
        struct op *op = ops[i] = &driver->ops[i];
        memset(op, 0, offsetof(struct op, route));
        op->key.bytes = bytes_of(keys[i], WORKLOAD_KEY_BYTES);
        op->flow = &driver->flow;
        op->limit_bytes = VALUE_BYTES;
        if (gets >> i & 1) {
            op->kind = OP_GET;
            op->options = OP_WANT_VALUE;
        } else {
            op->kind = OP_SET;
            workload_write_value(&driver->bench->workload, keys[i], driver->values[i], VALUE_BYTES);
            op->value = bytes_of(driver->values[i], VALUE_BYTES);
        }
    }
    driver->unfinished = BATCH;
    cluster_submit(driver->cluster, ops, BATCH);
    while (driver->unfinished) {
        next_turn(driver);
    }
}

static void fill(struct driver *driver) {
    uint64_t key_count = driver->bench->workload.key_count;
    uint8_t keys[BATCH][WORKLOAD_KEY_BYTES];
    for (uint64_t first = (uint64_t)driver->index * BATCH; first < key_count;
         first += (uint64_t)driver->bench->threads * BATCH) {
        for (unsigned i = 0; i < BATCH; i++) {
            workload_write_key((first + i) % key_count, keys[i]);
        }
        run_batch(driver, keys, 0);
        next_turn(driver);
    }
}

static void *drive(void *context) {
    struct driver *driver = context;
    struct bench *bench = driver->bench;
    struct rng rng = {driver->index};
    size_t drawn = MIN_OF((size_t)DRAWN_KEYS, bench->workload.key_count * BATCH);
    uint32_t *gets = must_calloc(drawn / BATCH, sizeof *gets);
    driver->keys = must_calloc(drawn, WORKLOAD_KEY_BYTES);
    for (size_t i = 0; i < drawn; i++) {
        workload_write_key(workload_draw_key(&bench->workload, &rng), driver->keys[i]);
        gets[i / BATCH] |= (uint32_t)workload_draw_is_get(&bench->workload, &rng) << i % BATCH;
    }
    cluster_begin_turn(driver->cluster, START_MS);
    fill(driver);
    // The other workers may need this one's turns to finish.
    for (bench->running--; bench->running;) {
        next_turn(driver);
    }
    pthread_barrier_wait(&bench->barrier);
    int64_t end_ns = bench_now_ns() + (int64_t)(bench->seconds * NS_PER_SECOND);
    for (size_t at = 0; !driver->done || bench_now_ns() < end_ns; next_turn(driver)) {
        for (unsigned i = 0; i < BATCHES_PER_TURN; i++, at = (at + BATCH) % drawn) {
            run_batch(driver, driver->keys + at, gets[at / BATCH]);
            driver->done += BATCH;
        }
    }
    cluster_end_turn(driver->cluster);
    free(driver->keys);
    free(gets);
    return NULL;
}

static struct node *start_node(const struct bench *bench) {
    struct member self = {
        .id = 1, .weight = 1, .name = "bench", .workers = (uint16_t)bench->threads};
    struct ring_shape shape = {2, RING_SLOTS, RING_LABELS_PER_WEIGHT};
    struct view *view = view_new(&self, 1, self.id, shape);
    struct node *node =
        node_new(&(struct node_config){.id = self.id,
                                       .worker_count = bench->threads,
                                       .slot_count = RING_SLOTS,
                                       .memory_bytes = (64 << 20) + bench->workload.key_count * 256,
                                       .max_value_bytes = VALUE_BYTES,
                                       .usual_value_bytes = VALUE_BYTES,
                                       .request_timeout_ms = 60000,
                                       .wake = wake});
    if (!view || !node) {
        bench_fail("out of memory");
    }
    node_set_awake(node, 0, INT64_MAX);
    node_set_view(node, view);
    return node;
}

int main(int count, char **arguments) {
    static struct bench bench;
    if (count != 5 || bench_number(arguments[1]) < 1 || bench_number(arguments[1]) > MAX_THREADS) {
        bench_fail("usage: bench_workers THREADS KEYS SKEW SECONDS");
    }
    bench.running = bench.threads = (unsigned)bench_number(arguments[1]);
    bench.workload = (struct workload){.key_count = (uint64_t)bench_number(arguments[2]),
                                       .skew = bench_number(arguments[3]),
                                       .get_percent = 90,
                                       .value_bytes = VALUE_BYTES};
    bench.seconds = bench_number(arguments[4]);
    workload_prepare(&bench.workload);
    bench.node = start_node(&bench);
    bench.started_ns = bench_now_ns();
    pthread_barrier_init(&bench.barrier, NULL, bench.threads);
    for (unsigned i = 0; i < bench.threads; i++) {
        bench.drivers[i] =
            (struct driver){.bench = &bench,
                            .index = i,
                            .cluster = node_attach(bench.node, i, &(struct cluster_io){0}),
                            .flow = {.done = finish, .admit = admit}};
    }
    for (unsigned i = 0; i < bench.threads; i++) {
        if (pthread_create(&bench.drivers[i].thread, NULL, drive, &bench.drivers[i]) != 0) {
            bench_fail("cannot start a thread");
        }
    }
    uint64_t done = 0;
    for (unsigned i = 0; i < bench.threads; i++) {
        pthread_join(bench.drivers[i].thread, NULL);
        done += bench.drivers[i].done;
    }
    printf("{\"per_second\": %.0f}\n", (double)done / bench.seconds);
    node_free(bench.node);
    return 0;
}
