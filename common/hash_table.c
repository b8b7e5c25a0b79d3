// Keeps between one and eight buckets for each link.
#include "common/hash_table.h"

#include "common/util.h"

enum {
    FIRST_BUCKETS = 4
};

static struct hash_link **bucket_of(const struct hash_table *table, uint64_t hash) {
    return &table->buckets[hash & (table->bucket_count - 1)];
}

static void insert(struct hash_table *table, struct hash_link *link) {
    link->next = *bucket_of(table, link->hash);
    *bucket_of(table, link->hash) = link;
    table->count++;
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

static void resize(struct hash_table *table, size_t bucket_count) {
    struct hash_link *all = hash_table_take_all(table);
    table->buckets = must_calloc(bucket_count, sizeof(struct hash_link *));
    table->bucket_count = bucket_count;
    for (struct hash_link *next; all; all = next) {
        next = all->next;
        insert(table, all);
    }
}

void hash_table_add(struct hash_table *table, struct hash_link *link, uint64_t hash) {
    if (table->count == table->bucket_count) {
        resize(table, MAX_OF(2 * table->count, (size_t)FIRST_BUCKETS));
    }
    link->hash = hash;
    insert(table, link);
}

void hash_table_remove(struct hash_table *table, struct hash_link *link) {
    struct hash_link **place = bucket_of(table, link->hash);
    while (*place != link) {
        place = &(*place)->next;
    }
    *place = link->next;
    if (--table->count == 0) {
        hash_table_take_all(table);
    } else if (table->count * 8 < table->bucket_count) {
        resize(table, table->bucket_count / 4);
    }
}
