// A node's scripts, in a hash table whose entries never move, so that a ticket can point at one.
//
//   buckets[hash] -> entry -> entry      entries in use, chained by `next`
//   spare         -> entry -> entry      entries that were used before
//   entries[fresh ...]                   never used, so their pages are not resident
#include "server/script/cache.h"

#include "common/util.h"
#include "server/script/limits.h"

#include <pthread.h>
#include <stdatomic.h>

enum {
    BUCKETS = 4096
};

struct entry {
    _Atomic uint64_t serial;  // 0 while it holds no script
    _Atomic uint64_t used_at; // by the cache's `clock`
    struct entry *next;
    int64_t due_ms;
    struct buf body;
    struct digest digest;
    bool loaded;
};

struct script_cache {
    pthread_mutex_t lock;   // for all that is not atomic
    _Atomic uint64_t clock; // moves only when a script is added, so a hit seldom writes
    struct script_cache_usage usage;
    struct entry *spare;
    size_t fresh;
    struct entry *buckets[BUCKETS];
    struct entry entries[SCRIPT_CACHE_SCRIPTS];
};

struct script_cache *script_cache_new(void) {
    struct script_cache *cache = must_calloc(1, sizeof *cache);
    pthread_mutex_init(&cache->lock, NULL);
    return cache;
}

void script_cache_free(struct script_cache *cache) {
    script_cache_flush(cache);
    pthread_mutex_destroy(&cache->lock);
    free(cache);
}

// The link that points at a script's entry, or the NULL at the end of its chain.
static struct entry **link_to(struct script_cache *cache, const struct digest *digest) {
    struct entry **link = &cache->buckets[(digest->bytes[0] << 8 | digest->bytes[1]) % BUCKETS];
    while (*link && memcmp(&(*link)->digest, digest, sizeof *digest) != 0) {
        link = &(*link)->next;
    }
    return link;
}

static void mark_used(struct script_cache *cache, struct entry *entry) {
    uint64_t now = atomic_load_explicit(&cache->clock, memory_order_relaxed);
    if (atomic_load_explicit(&entry->used_at, memory_order_relaxed) != now) {
        atomic_store_explicit(&entry->used_at, now, memory_order_relaxed);
    }
}

static struct script_ticket ticket_for(struct script_cache *cache, struct entry *entry) {
    return (struct script_ticket){entry->serial, (uint32_t)(entry - cache->entries)};
}

static void drop(struct script_cache *cache, struct entry *entry) {
    *link_to(cache, &entry->digest) = entry->next;
    entry->serial = 0;
    cache->usage.scripts--;
    cache->usage.bytes -= entry->body.size;
    buf_free(&entry->body);
    entry->next = cache->spare;
    cache->spare = entry;
}

// The least recently used script that came by EVAL, or else of those that were loaded.
static struct entry *choose_victim(struct script_cache *cache) {
    struct entry *victim = NULL;
    uint64_t lowest = UINT64_MAX;
    for (struct entry *entry = cache->entries; entry < cache->entries + cache->fresh; entry++) {
        uint64_t rank = (uint64_t)entry->loaded << 63 | entry->used_at;
        if (entry->serial && rank < lowest) {
            victim = entry;
            lowest = rank;
        }
    }
    return victim;
}

static bool make_room(struct script_cache *cache, size_t size, bool loaded) {
    while (cache->usage.scripts == SCRIPT_CACHE_SCRIPTS ||
           cache->usage.bytes + size > SCRIPT_CACHE_BYTES) {
        struct entry *victim = choose_victim(cache);
        if (!victim || (victim->loaded && !loaded)) {
            return false;
        }
        drop(cache, victim);
    }
    return true;
}

static struct entry *insert(struct script_cache *cache, const struct digest *digest,
                            struct bytes body, bool loaded) {
    if (body.size > SCRIPT_BODY_BYTES || !make_room(cache, body.size, loaded)) {
        return NULL;
    }
    struct buf copy = {.data = malloc(body.size + 1), .capacity = body.size + 1};
    if (!copy.data) {
        return NULL;
    }
    buf_append_bytes(&copy, body);
    struct entry *entry = cache->spare ? cache->spare : &cache->entries[cache->fresh++];
    cache->spare = entry->next;
    entry->next = NULL;
    entry->due_ms = INT64_MIN;
    entry->body = copy;
    entry->digest = *digest;
    entry->loaded = loaded;
    // Two ticks, so that a later hit on an older script ranks above this one.
    entry->used_at = entry->serial = atomic_fetch_add(&cache->clock, 2) + 1;
    *link_to(cache, digest) = entry;
    cache->usage.scripts++;
    cache->usage.bytes += body.size;
    return entry;
}

bool script_cache_add(struct script_cache *cache, const struct digest *digest, struct bytes body,
                      bool loaded, struct script_ticket *ticket) {
    pthread_mutex_lock(&cache->lock);
    struct entry *entry = *link_to(cache, digest);
    if (entry) {
        entry->loaded |= loaded;
        mark_used(cache, entry);
    } else {
        entry = insert(cache, digest, body, loaded);
    }
    if (ticket) {
        *ticket = entry ? ticket_for(cache, entry) : (struct script_ticket){0};
    }
    pthread_mutex_unlock(&cache->lock);
    return entry != NULL;
}

bool script_cache_find(struct script_cache *cache, const struct digest *digest,
                       struct script_copy *copy) {
    pthread_mutex_lock(&cache->lock);
    struct entry *entry = *link_to(cache, digest);
    if (entry) {
        mark_used(cache, entry);
    }
    if (entry && copy) {
        *copy = (struct script_copy){.ticket = ticket_for(cache, entry), .loaded = entry->loaded};
        buf_append_bytes(&copy->body, buf_bytes(&entry->body));
    }
    pthread_mutex_unlock(&cache->lock);
    return entry != NULL;
}

bool script_cache_touch(struct script_cache *cache, struct script_ticket ticket) {
    struct entry *entry = &cache->entries[ticket.place];
    if (!ticket.serial || entry->serial != ticket.serial) {
        return false;
    }
    mark_used(cache, entry);
    return true;
}

bool script_cache_is_due(struct script_cache *cache, const struct digest *digest, int64_t now_ms,
                         int64_t period_ms) {
    pthread_mutex_lock(&cache->lock);
    struct entry *entry = *link_to(cache, digest);
    bool due = entry && now_ms >= entry->due_ms;
    if (due) {
        entry->due_ms = now_ms + period_ms;
    }
    pthread_mutex_unlock(&cache->lock);
    return due;
}

void script_cache_flush(struct script_cache *cache) {
    pthread_mutex_lock(&cache->lock);
    for (size_t i = 0; i < cache->fresh; i++) {
        if (cache->entries[i].serial) {
            drop(cache, &cache->entries[i]);
        }
    }
    pthread_mutex_unlock(&cache->lock);
}

struct script_cache_usage script_cache_usage(struct script_cache *cache) {
    pthread_mutex_lock(&cache->lock);
    struct script_cache_usage usage = cache->usage;
    pthread_mutex_unlock(&cache->lock);
    return usage;
}
