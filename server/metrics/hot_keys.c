// The Space-Saving algorithm over rates that decay, fed by a sample of operations.
#include "server/metrics/hot_keys.h"

#include "common/ring.h"
#include "common/util.h"

#include <math.h>
#include <xxhash.h>

enum {
    MEMORY_MS = 5000, // a sample's weight falls by a factor of e in this time
    // The gap between samples follows the load, so that a quiet node shows its keys too.
    SAMPLE_EVERY_MS = 4,
    MAX_GAP = 1024,
};

static const double least_per_second = 0.5;

void hot_keys_init(struct hot_keys *hot, uint64_t seed) {
    *hot = (struct hot_keys){.countdown = 1, .gap = 1, .rng = {seed}};
    pthread_mutex_init(&hot->lock, NULL);
}

void hot_keys_destroy(struct hot_keys *hot) {
    pthread_mutex_destroy(&hot->lock);
}

static double decay_since(const struct hot_keys *hot, int64_t now_ms) {
    return now_ms > hot->sampled_ms ? exp((double)(hot->sampled_ms - now_ms) / MEMORY_MS) : 1;
}

// The key's entry. A newcomer to a full table takes over the coldest entry and its rate, which is
// then its doubt: the most that its rate may be overstated.
static struct hot_key *entry_for(struct hot_keys *hot, struct bytes key, unsigned db) {
    struct hot_key_list *list = &hot->list;
    uint64_t id = XXH3_64bits_withSeed(key.data, key.size, db);
    unsigned place = 0;
    for (unsigned i = 0; i < list->count; i++) {
        if (list->keys[i].id == id) {
            return &list->keys[i];
        }
        if (list->keys[i].per_second < list->keys[place].per_second) {
            place = i;
        }
    }
    if (list->count < HOT_KEYS_TRACKED) {
        place = list->count++;
    }
    struct hot_key *entry = &list->keys[place];
    hot->doubt[place] = entry->per_second;
    entry->id = id;
    entry->size = (uint32_t)key.size;
    entry->slot = ring_slot_of(key);
    entry->db = (uint8_t)db;
    if (key.size) {
        memcpy(entry->start, key.data, hot_key_bytes(entry).size);
    }
    return entry;
}

void hot_keys_sample(struct hot_keys *hot, struct bytes key, unsigned db, int64_t now_ms) {
    pthread_mutex_lock(&hot->lock);
    bool busy = now_ms - hot->sampled_ms < SAMPLE_EVERY_MS;
    double decay = decay_since(hot, now_ms);
    for (unsigned i = 0; i < hot->list.count; i++) {
        hot->list.keys[i].per_second *= decay;
        hot->doubt[i] *= decay;
    }
    hot->sampled_ms = now_ms;
    entry_for(hot, key, db)->per_second += hot->gap * 1000.0 / MEMORY_MS;
    pthread_mutex_unlock(&hot->lock);

    // A random count with the gap as its mean, so that a periodic client cannot hide a key.
    hot->gap = busy ? MIN_OF(hot->gap + hot->gap / 8 + 1, MAX_GAP) : MAX_OF(hot->gap / 2, 1);
    hot->countdown = 1 + (uint32_t)rng_below(&hot->rng, 2 * hot->gap - 1);
}

void hot_key_list_add(struct hot_key_list *list, const struct hot_key *key) {
    struct hot_key sum = *key;
    unsigned at = 0;
    while (at < list->count && list->keys[at].id != key->id) {
        at++;
    }
    if (at < list->count) {
        sum.per_second += list->keys[at].per_second;
    } else if (list->count < HOT_KEYS_TRACKED) {
        list->count++;
    } else if (list->keys[--at].per_second >= sum.per_second) {
        return;
    }
    for (; at > 0 && list->keys[at - 1].per_second < sum.per_second; at--) {
        list->keys[at] = list->keys[at - 1];
    }
    list->keys[at] = sum;
}

void hot_keys_read(struct hot_keys *hot, int64_t now_ms, struct hot_key_list *list) {
    pthread_mutex_lock(&hot->lock);
    double decay = decay_since(hot, now_ms);
    for (unsigned i = 0; i < hot->list.count; i++) {
        struct hot_key key = hot->list.keys[i];
        double certain = key.per_second - hot->doubt[i];
        key.per_second = certain * decay;
        // Under an even load every entry is mostly doubt, and no key deserves to be called hot.
        if (certain > hot->doubt[i] && key.per_second >= least_per_second) {
            hot_key_list_add(list, &key);
        }
    }
    pthread_mutex_unlock(&hot->lock);
}
