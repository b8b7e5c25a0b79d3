// Has the workers of one node apply an owner's writes, from frames that are already in its memory.
// The writes are those of the application's mix, with their receipts, and the cache is full.
//
//   bench_copies THREADS KEYS SECONDS
#include "common/huge_block.h"
#include "common/util.h"
#include "server/cluster/node_private.h"
#include "tests/bench/workload.h"

#include <semaphore.h>
#include <stdio.h>

enum {
    MAX_THREADS = 64,
    FRAME_BYTES = 128 * 1024,
    WRITES_IN_FLIGHT = 1000,
    WRITES_PER_TURN = 256, // of their sender, whose watermark rises once in each
};

#define NOW_MS INT64_C(1800000000000)

// A worker other than 0. As in a server, it sleeps until it is woken.
struct helper {
    _Alignas(128) pthread_t thread;
    struct cluster_worker *cluster;
    sem_t wakes;
    atomic_bool is_woken, must_stop;
};

struct frames {
    struct buf bytes;
    struct buf ends; // of size_t
    uint64_t write_count;
};

static void wake(void *context, unsigned worker) {
    struct helper *helper = (struct helper *)context + worker;
    if (!atomic_exchange(&helper->is_woken, true)) {
        sem_post(&helper->wakes);
    }
}

static void *help(void *context) {
    struct helper *helper = context;
    while (sem_wait(&helper->wakes) == 0 && !helper->must_stop) {
        helper->is_woken = false;
        cluster_begin_turn(helper->cluster, NOW_MS);
        apply_queues_run(&helper->cluster->replicator);
    }
    return NULL;
}

static void make_frames(struct frames *frames, uint64_t key_count) {
    struct workload workload = {.key_count = 10 * key_count, .skew = 0.5, .varied = true};
    workload_prepare(&workload);
    struct rng rng = {0};
    uint8_t key[WORKLOAD_KEY_BYTES];
    size_t start = 0;
    // Huge pages, or most of the time would go to finding the frames' own.
    size_t capacity = key_count * 512;
    frames->bytes = (struct buf){.data = huge_block_advise(must_realloc(NULL, capacity), capacity),
                                 .capacity = capacity};
    for (uint64_t write = 1; write <= key_count; write++) {
        workload_write_key(workload_draw_key(&workload, &rng), key);
        struct peer_record record = {
            .kind = RECORD_PUT, .key.bytes = bytes_of(key, sizeof key), .slot_version = write};
        record.key.slot = (uint16_t)ring_slot_of(record.key.bytes);
        record.item = (struct item){
            .value = bytes_of(workload.filler, workload_value_bytes(&workload, key, write)),
            .version = write,
            .expire_ms = 2 * NOW_MS};
        peer_record_put(&frames->bytes, &record);
        peer_record_put(
            &frames->bytes,
            &(struct peer_record){.kind = RECORD_RECEIPT,
                                  .key.slot = record.key.slot,
                                  .item = {.value = bytes_of(key, sizeof key), .expire_ms = NOW_MS},
                                  .write = {2, write + WRITES_IN_FLIGHT},
                                  .watermark = write - write % WRITES_PER_TURN});
        if (frames->bytes.size - start >= FRAME_BYTES || write == key_count) {
            start = frames->bytes.size;
            buf_append(&frames->ends, &start, sizeof start);
        }
    }
    frames->write_count = key_count;
    free(workload.filler);
}

static void apply_all(struct node *node, struct channel *channel, const struct frames *frames) {
    const size_t *ends = (const size_t *)frames->ends.data;
    for (size_t i = 0, start = 0; i < frames->ends.size / sizeof *ends; start = ends[i++]) {
        // As a read from a socket would, this leaves the frame in worker 0's cache.
        static uint8_t frame[2 * FRAME_BYTES];
        memcpy(frame, frames->bytes.data + start, ends[i] - start);
        struct wire_reader reader = wire_read(bytes_of(frame, ends[i] - start));
        for (struct bytes input; frame_next_is(&reader, FRAME_RECORD, &input);) {
            if (!apply_queues_take(&node->workers[0]->replicator, channel, input, &reader)) {
                bench_fail("a record was refused");
            }
        }
        apply_queues_run(&node->workers[0]->replicator);
    }
    apply_queues_settle_all(&node->workers[0]->replicator);
}

static struct channel *become_copy(struct node *node) {
    struct channel *channel = channel_new(&node->workers[0]->channels, 2, 0);
    for (unsigned number = 0; number < RING_SLOTS; number++) {
        slot_set_role(&node->slots, number, SLOT_PARTIAL);
        node->slots.all[number].source = channel->session;
    }
    return channel;
}

int main(int count, char **arguments) {
    static struct helper helpers[MAX_THREADS];
    if (count != 4 || bench_number(arguments[1]) < 1 || bench_number(arguments[1]) > MAX_THREADS) {
        bench_fail("usage: bench_copies THREADS KEYS SECONDS");
    }
    unsigned threads = (unsigned)bench_number(arguments[1]);
    uint64_t key_count = (uint64_t)bench_number(arguments[2]);
    struct frames frames = {0};
    make_frames(&frames, key_count);
    struct node *node = node_new(&(struct node_config){.id = 1,
                                                       .worker_count = threads,
                                                       .slot_count = RING_SLOTS,
                                                       .memory_bytes = (8 << 20) + key_count * 128,
                                                       .usual_value_bytes = FRAME_BYTES,
                                                       .wake = wake,
                                                       .context = helpers});
    if (!node || frames.bytes.failed || frames.ends.failed) {
        bench_fail("out of memory");
    }
    struct channel *channel = become_copy(node);
    for (unsigned i = 1; i < threads; i++) {
        helpers[i].cluster = node->workers[i];
        if (sem_init(&helpers[i].wakes, 0, 0) != 0 ||
            pthread_create(&helpers[i].thread, NULL, help, &helpers[i]) != 0) {
            bench_fail("cannot start a thread");
        }
    }
    cluster_begin_turn(node->workers[0], NOW_MS);
    apply_all(node, channel, &frames);
    int64_t start_ns = bench_now_ns();
    uint64_t done = 0;
    double seconds;
    do {
        apply_all(node, channel, &frames);
        done += frames.write_count;
        seconds = (double)(bench_now_ns() - start_ns) / NS_PER_SECOND;
    } while (seconds < bench_number(arguments[3]));
    printf("{\"per_second\": %.0f}\n", (double)done / seconds);
    for (unsigned i = 1; i < threads; i++) {
        helpers[i].must_stop = true;
        sem_post(&helpers[i].wakes);
        pthread_join(helpers[i].thread, NULL);
    }
    channel_release(channel);
    node_free(node);
    buf_free(&frames.bytes);
    buf_free(&frames.ends);
    return 0;
}
