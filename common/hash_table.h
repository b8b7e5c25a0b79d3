// A chained hash table whose links live inside their owners. It compares only hashes: the caller
// walks those that match. All zeros is an empty one, and an empty one holds no memory.
// One thread at a time. It never frees a link, and its own allocation is must_realloc.
#pragma once

#include <stddef.h>
#include <stdint.h>

struct hash_link {
    struct hash_link *next;
    uint64_t hash;
};

struct hash_table {
    struct hash_link **buckets;
    size_t count, bucket_count, capacity;
};

// Of a table that has buckets. One that has not been split yet stands in for its other half.
static inline struct hash_link **hash_table_bucket(const struct hash_table *table, uint64_t hash) {
    size_t half = (size_t)1 << (63 - __builtin_clzll(table->bucket_count));
    size_t number = hash & (2 * half - 1);
    return &table->buckets[number < table->bucket_count ? number : number - half];
}

void hash_table_add(struct hash_table *table, struct hash_link *link, uint64_t hash);
void hash_table_remove(struct hash_table *table, struct hash_link *link);

// The next link with this hash after `last`, or the first if that is NULL. NULL if there is none.
static inline struct hash_link *hash_table_next(const struct hash_table *table, uint64_t hash,
                                                const struct hash_link *last) {
    if (!table->count) {
        return NULL;
    }
    struct hash_link *link = last ? last->next : *hash_table_bucket(table, hash);
    while (link && link->hash != hash) {
        link = link->next;
    }
    return link;
}

// Empties it, and returns all its links as one chain.
struct hash_link *hash_table_take_all(struct hash_table *table);
