// Linear hashing: each change splits or joins at most a few buckets, so none takes long.
#include "common/hash_table.h"

#include "common/util.h"

enum {
    FIRST_CAPACITY = 4
};

static void insert(struct hash_table *table, struct hash_link *link) {
    struct hash_link **bucket = hash_table_bucket(table, link->hash);
    link->next = *bucket;
    *bucket = link;
}

// Puts the links of a bucket where they belong now.
static void rehash(struct hash_table *table, size_t number) {
    struct hash_link *link = table->buckets[number];
    table->buckets[number] = NULL;
    for (struct hash_link *next; link; link = next) {
        next = link->next;
        insert(table, link);
    }
}

static void set_capacity(struct hash_table *table, size_t capacity) {
    table->buckets = must_realloc(table->buckets, capacity * sizeof(struct hash_link *));
    table->capacity = capacity;
}

static void add_bucket(struct hash_table *table) {
    size_t number = table->bucket_count++;
    if (number == table->capacity) {
        set_capacity(table, MAX_OF(2 * number, (size_t)FIRST_CAPACITY));
    }
    table->buckets[number] = NULL;
    if (number) {
        rehash(table, number - ((size_t)1 << (63 - __builtin_clzll(number))));
    }
}

void hash_table_add(struct hash_table *table, struct hash_link *link, uint64_t hash) {
    if (table->count++ == table->bucket_count) {
        add_bucket(table);
    }
    link->hash = hash;
    insert(table, link);
}

void hash_table_remove(struct hash_table *table, struct hash_link *link) {
    struct hash_link **place = hash_table_bucket(table, link->hash);
    while (*place != link) {
        place = &(*place)->next;
    }
    *place = link->next;
    if (--table->count == 0) {
        hash_table_take_all(table);
        return;
    }
    while (table->bucket_count > 2 * table->count) {
        rehash(table, --table->bucket_count);
    }
    if (table->capacity > 4 * table->bucket_count) {
        set_capacity(table, table->capacity / 2);
    }
}

struct hash_link *hash_table_take_all(struct hash_table *table) {
    struct hash_link *all = NULL;
    for (size_t i = 0; i < table->bucket_count; i++) {
        for (struct hash_link *link = table->buckets[i], *next; link; link = next) {
            next = link->next;
            link->next = all;
            all = link;
        }
    }
    free(table->buckets);
    *table = (struct hash_table){0};
    return all;
}
