// A hash table with open addressing, which is read with no lock.
#include "server/cluster/slots/watermarks.h"

#include "common/util.h"

enum {
    PROBES = 8,
    // An entry goes to another writer only after this long unused. No thread can then still be
    // about to raise it for the last one, but for one that has been stopped all that time.
    REUSE_MS = 10 * 60 * 1000,
};

struct watermark {
    _Atomic uint64_t writer; // or 0
    _Atomic uint64_t sequence;
    _Atomic int64_t raised_ms;
};

void watermarks_init(struct watermarks *all, unsigned size) {
    all->table = must_calloc(size, sizeof *all->table);
    all->mask = size - 1;
    pthread_mutex_init(&all->lock, NULL);
}

void watermarks_free(struct watermarks *all) {
    pthread_mutex_destroy(&all->lock);
    free(all->table);
}

// A node's workers have adjacent ids, and different threads raise them, so they are spread out.
static struct watermark *entry_at(const struct watermarks *all, uint64_t writer, unsigned probe) {
    return &all->table[((writer * UINT64_C(0x9e3779b97f4a7c15) >> 40) + probe) & all->mask];
}

static struct watermark *find(const struct watermarks *all, uint64_t writer) {
    for (unsigned probe = 0; probe < PROBES; probe++) {
        if (entry_at(all, writer, probe)->writer == writer) {
            return entry_at(all, writer, probe);
        }
    }
    return NULL;
}

// Returns NULL if there is no room.
static struct watermark *claim(struct watermarks *all, uint64_t writer, int64_t now_ms) {
    pthread_mutex_lock(&all->lock);
    struct watermark *found = find(all, writer);
    for (unsigned probe = 0; !found && probe < PROBES; probe++) {
        struct watermark *entry = entry_at(all, writer, probe);
        if (!entry->writer || now_ms - entry->raised_ms > REUSE_MS) {
            entry->writer = 0;
            entry->sequence = 0;
            entry->raised_ms = now_ms;
            entry->writer = writer;
            found = entry;
        }
    }
    pthread_mutex_unlock(&all->lock);
    return found;
}

// It must never fall, or a write whose receipt has gone could pass for a new one.
void watermarks_raise(struct watermarks *all, uint64_t writer, uint64_t sequence, int64_t now_ms) {
    struct watermark *entry = find(all, writer);
    entry = entry ? entry : claim(all, writer, now_ms);
    uint64_t old = entry ? atomic_load_explicit(&entry->sequence, memory_order_relaxed) : sequence;
    while (sequence > old) {
        if (atomic_compare_exchange_weak(&entry->sequence, &old, sequence)) {
            atomic_store_explicit(&entry->raised_ms, now_ms, memory_order_relaxed);
            return;
        }
    }
}

uint64_t watermarks_get(const struct watermarks *all, uint64_t writer) {
    const struct watermark *entry = find(all, writer);
    uint64_t sequence = entry ? entry->sequence : 0;
    return entry && entry->writer == writer ? sequence : 0;
}
