// A table of readers for each slot.
#include "server/cluster/slots/readers.h"

#include "common/util.h"

enum {
    MOST_BYTES = 128 * 1024 * 1024,
    OVERHEAD_BYTES = 32, // the allocator's, and a bucket
    TURN_WORK = 4096,    // slots and readers
};

struct reader {
    struct hash_link link;
    uint64_t member;
    size_t key_size;
    uint8_t key[];
};

void readers_init(struct readers *readers, struct bus *bus) {
    readers->bus = bus;
    readers->tables = must_calloc(bus->config->slot_count, sizeof *readers->tables);
}

void readers_free(struct readers *readers) {
    for (unsigned number = 0; readers->count && number < readers->bus->config->slot_count;
         number++) {
        struct hash_link *link = hash_table_take_all(&readers->tables[number]);
        for (struct hash_link *next; link; link = next) {
            next = link->next;
            free(CONTAINER_OF(link, struct reader, link));
        }
    }
    free(readers->tables);
}

// The key's next reader after `last`, or its first if that is NULL.
static struct reader *next_reader(const struct readers *readers, const struct store_key *key,
                                  struct reader *last) {
    struct hash_link *link = last ? &last->link : NULL;
    while ((link = hash_table_next(&readers->tables[key->slot], key->hash, link))) {
        struct reader *reader = CONTAINER_OF(link, struct reader, link);
        if (bytes_equal(bytes_of(reader->key, reader->key_size), key->bytes)) {
            return reader;
        }
    }
    return NULL;
}

void readers_add(struct readers *readers, const struct store_key *key, uint64_t member) {
    for (struct reader *known = NULL; (known = next_reader(readers, key, known));) {
        if (known->member == member) {
            return;
        }
    }
    struct reader *reader = must_calloc(1, sizeof *reader + key->bytes.size);
    reader->member = member;
    reader->key_size = key->bytes.size;
    if (key->bytes.size) {
        memcpy(reader->key, key->bytes.data, key->bytes.size);
    }
    hash_table_add(&readers->tables[key->slot], &reader->link, key->hash);
    readers->count++;
    readers->bytes += sizeof *reader + reader->key_size + OVERHEAD_BYTES;
}

// It is in no table any more.
static void tell_and_free(struct readers *readers, struct reader *reader, uint64_t origin) {
    bus_post_change(readers->bus, bytes_of(reader->key, reader->key_size), reader->member, origin);
    readers->count--;
    readers->bytes -= sizeof *reader + reader->key_size + OVERHEAD_BYTES;
    free(reader);
}

void readers_tell(struct readers *readers, const struct store_key *key, uint64_t origin) {
    for (struct reader *reader; (reader = next_reader(readers, key, NULL));) {
        hash_table_remove(&readers->tables[key->slot], &reader->link);
        tell_and_free(readers, reader, origin);
    }
    if (readers->bus->has_prefixes) {
        bus_post_change(readers->bus, key->bytes, 0, origin);
    }
}

void readers_give_up(struct readers *readers, unsigned number) {
    struct hash_link *link = readers->count ? hash_table_take_all(&readers->tables[number]) : NULL;
    for (struct hash_link *next; link; link = next) {
        next = link->next;
        tell_and_free(readers, CONTAINER_OF(link, struct reader, link), 0);
    }
}

void readers_trim(struct readers *readers, struct store *store, struct turn *turn) {
    for (size_t work = 0; readers->bytes > (readers->bus->has_trackers ? MOST_BYTES : 0); work++) {
        if (work >= TURN_WORK) {
            turn_due(turn, turn->now_ms);
            return;
        }
        unsigned number = readers->next_slot++ % readers->bus->config->slot_count;
        store_lock(store, number);
        work += readers->tables[number].count;
        readers_give_up(readers, number);
        store_unlock(store, number);
    }
}
