// Drives the workers of one node from inside its process, so that no core goes to sockets or load.
//
//   bench_workers THREADS KEYS SKEW|mix SECONDS
//
// `mix` is the application's mix, over ten times KEYS, in 256 bytes of memory for each of KEYS.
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
    DRAWN_REQUESTS = 1 << 23, // ahead of time, so that drawing them is not part of the work
    HOUR_MS = 3600 * 1000,
};

#define START_MS INT64_C(1800000000000)

struct request {
    uint8_t key[WORKLOAD_KEY_BYTES];
    uint16_t value_bytes;
    bool is_get;
};

struct driver {
    _Alignas(128) pthread_t thread;
    struct bench *bench;
    unsigned index;
    struct cluster_worker *cluster;
    struct flow flow;
    struct op ops[BATCH];
    struct request requests[BATCH];
    struct request misses[BATCH]; // as the writes that follow them
    size_t miss_count;
    uint8_t values[BATCH][WORKLOAD_VARIED_MOST_BYTES];
    size_t unfinished;
    uint64_t done;
};

struct bench {
    struct workload workload;
    struct request *drawn;
    size_t drawn_count, key_count;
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
    if (op->result.status == OP_MISS && driver->bench->workload.varied) {
        driver->misses[driver->miss_count] = driver->requests[op - driver->ops];
        driver->misses[driver->miss_count++].is_get = false;
    } else if (op->result.status != OP_OK) {
        bench_fail("an operation failed: %s", op_status_text(op->result.status));
    } else if (op->kind == OP_GET &&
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

static void run_batch(struct driver *driver) {
    const struct workload *workload = &driver->bench->workload;
    struct op *ops[BATCH];
    for (unsigned i = 0; i < BATCH; i++) {
        const struct request *request = &driver->requests[i];
        struct op *op = ops[i] = &driver->ops[i];
        memset(op, 0, offsetof(struct op, route));
        op->key.bytes = bytes_of(request->key, WORKLOAD_KEY_BYTES);
        op->flow = &driver->flow;
        op->limit_bytes = (uint32_t)workload->value_bytes;
        if (request->is_get) {
            op->kind = OP_GET;
            op->options = OP_WANT_VALUE;
        } else {
            op->kind = OP_SET;
            op->expire_ms = workload->varied ? START_MS + HOUR_MS : 0;
            memcpy(driver->values[i], request->key, WORKLOAD_KEY_BYTES);
            op->value = bytes_of(driver->values[i], request->value_bytes);
        }
    }
    driver->unfinished = BATCH;
    cluster_submit(driver->cluster, ops, BATCH);
    while (driver->unfinished) {
        next_turn(driver);
    }
}

// Runs the writes that are due after misses, and drawn requests from `at` on. Returns the next.
static size_t run_turn(struct driver *driver, size_t at) {
    const struct bench *bench = driver->bench;
    for (unsigned batch = 0; batch < BATCHES_PER_TURN; batch++) {
        memcpy(driver->requests, driver->misses, driver->miss_count * sizeof *driver->misses);
        for (size_t i = driver->miss_count; i < BATCH; i++) {
            driver->requests[i] = bench->drawn[at];
            at = at + 1 < bench->drawn_count ? at + 1 : 0;
        }
        driver->miss_count = 0;
        run_batch(driver);
    }
    next_turn(driver);
    return at;
}

static void fill(struct driver *driver) {
    uint64_t key_count = driver->bench->key_count;
    for (uint64_t first = 0; first < key_count; first += BATCH) {
        for (unsigned i = 0; i < BATCH; i++) {
            driver->requests[i] = (struct request){.value_bytes = VALUE_BYTES};
            workload_write_key((first + i) % key_count, driver->requests[i].key);
        }
        run_batch(driver);
        next_turn(driver);
    }
}

static void *drive(void *context) {
    struct driver *driver = context;
    struct bench *bench = driver->bench;
    for (unsigned i = 0; i < BATCH; i++) {
        workload_write_value(&bench->workload, bench->drawn->key, driver->values[i],
                             bench->workload.value_bytes);
    }
    cluster_begin_turn(driver->cluster, START_MS);
    if (!bench->workload.varied) {
        fill(driver);
    }
    // One pass gives the keys their heat, and in the mix fills the memory several times.
    size_t share = bench->drawn_count / bench->threads;
    size_t at = share * driver->index;
    for (size_t turn = 0; turn < share / BATCH / BATCHES_PER_TURN; turn++) {
        at = run_turn(driver, at);
    }
    // The other workers may need this one's turns to finish.
    for (bench->running--; bench->running;) {
        next_turn(driver);
    }
    pthread_barrier_wait(&bench->barrier);
    int64_t end_ns = bench_now_ns() + (int64_t)(bench->seconds * NS_PER_SECOND);
    do {
        at = run_turn(driver, at);
        driver->done += (uint64_t)BATCH * BATCHES_PER_TURN;
    } while (bench_now_ns() < end_ns);
    cluster_end_turn(driver->cluster);
    return NULL;
}

static void draw_requests(struct bench *bench) {
    struct rng rng = {0};
    bench->drawn_count = MIN_OF((size_t)DRAWN_REQUESTS, bench->key_count * BATCH);
    bench->drawn = must_calloc(bench->drawn_count, sizeof *bench->drawn);
    for (size_t i = 0; i < bench->drawn_count; i++) {
        struct request *request = &bench->drawn[i];
        workload_write_key(workload_draw_key(&bench->workload, &rng), request->key);
        request->is_get = workload_draw_is_get(&bench->workload, &rng);
        request->value_bytes = (uint16_t)workload_value_bytes(&bench->workload, request->key, i);
    }
}

static struct node *start_node(const struct bench *bench) {
    struct member self = {
        .id = 1, .weight = 1, .name = "bench", .workers = (uint16_t)bench->threads};
    struct ring_shape shape = {2, RING_SLOTS, RING_LABELS_PER_WEIGHT};
    struct view *view = view_new(&self, 1, self.id, shape);
    struct node *node = node_new(&(struct node_config){
        .id = self.id,
        .worker_count = bench->threads,
        .slot_count = RING_SLOTS,
        .memory_bytes = (bench->workload.varied ? 12 << 20 : 64 << 20) + bench->key_count * 256,
        .max_value_bytes = bench->workload.value_bytes,
        .usual_value_bytes = bench->workload.value_bytes,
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
        bench_fail("usage: bench_workers THREADS KEYS SKEW|mix SECONDS");
    }
    bench.running = bench.threads = (unsigned)bench_number(arguments[1]);
    bench.key_count = (size_t)bench_number(arguments[2]);
    bool is_mix = strcmp(arguments[3], "mix") == 0;
    bench.workload = (struct workload){.key_count = bench.key_count * (is_mix ? 10 : 1),
                                       .skew = is_mix ? 0.9 : bench_number(arguments[3]),
                                       .varied = is_mix,
                                       .get_percent = 90,
                                       .value_bytes = VALUE_BYTES};
    bench.seconds = bench_number(arguments[4]);
    workload_prepare(&bench.workload);
    draw_requests(&bench);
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
    free(bench.drawn);
    return 0;
}
