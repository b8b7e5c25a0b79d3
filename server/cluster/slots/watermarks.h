// For each writer, the sequence number below which it will repeat no write. Any thread may call.
//
// It is only a cache. Where it knows nothing, receipts are kept until they are too old.
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>

// Names a write in the whole cluster.
struct write_id {
    uint64_t writer;   // the worker that its client is connected to
    uint64_t sequence; // counts from 1; 0 for a write that has no id
};

// Member ids are random, so those of their workers do not meet.
static inline uint64_t writer_of(uint64_t member_id, unsigned worker) {
    return member_id + worker;
}

struct watermarks {
    struct watermark *table;
    unsigned mask;
    pthread_mutex_t lock; // for giving an entry to a writer
};

// `size` is a power of two.
void watermarks_init(struct watermarks *all, unsigned size);
void watermarks_free(struct watermarks *all);

void watermarks_raise(struct watermarks *all, uint64_t writer, uint64_t sequence, int64_t now_ms);

// 0 if it is not known.
uint64_t watermarks_get(const struct watermarks *all, uint64_t writer);
