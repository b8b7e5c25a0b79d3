// The table of kinds of key.
#include "tests/sim/cluster/keys.h"

#include "common/util.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    TWINS_IN_BULK_SLOT = 16,
    LARGE_BYTES = 3000,
};

static const struct kind_row {
    unsigned count;
    uint8_t db;
    unsigned per_tag; // or 0 for all under one
    size_t bytes;
    unsigned large_percent;
    bool counts, outlasts_partitions;
} KINDS[KEY_KINDS] = {
    [KEY_HOT] = {48, DB_DELAYED, 2, VALUE_BYTES, .large_percent = 15},
    [KEY_TWIN] = {24, DB_PLAIN, 2, VALUE_BYTES, .large_percent = 15},
    [KEY_COUNTER] = {4, DB_PLAIN, 1, .counts = true},
    [KEY_LOG] = {3, DB_PLAIN, 1, .counts = true},
    [KEY_COLD] = {40, DB_COUNTED, 1, VALUE_BYTES, .outlasts_partitions = true},
    // A slot is sent one database after another, so this is what spreads twins over its frames.
    [KEY_BULK] = {0, DB_PLAIN, 0, 4000, .outlasts_partitions = true},
    [KEY_DOOMED] = {0, DB_PLAIN, 1, 440, .large_percent = 20},
    [KEY_OBJECT] = {4, DB_PLAIN, 1, VALUE_BYTES, .large_percent = 0},
    [KEY_LIST] = {2, DB_PLAIN, 1, .counts = true},
    [KEY_ACCOUNT] = {3, DB_PLAIN, 1, VALUE_BYTES, .large_percent = 0},
    [KEY_TALLY] = {3, DB_PLAIN, 1, .counts = true},
    [KEY_FILLER] = {0, DB_PLAIN, 1, 440, .large_percent = 50},
};

static void make_key(struct world *world, enum key_kind kind, unsigned number) {
    const struct kind_row *row = &KINDS[kind];
    struct key *key = &world->keys->all[number];
    unsigned index = number - world->keys->first[kind];
    bool in_bulk_slot = !row->per_tag || (kind == KEY_TWIN && index < TWINS_IN_BULK_SLOT);
    unsigned tag = in_bulk_slot ? world->keys->first[KEY_BULK] : number - index % row->per_tag;
    (void)snprintf(key->name, sizeof key->name, "{%u}%u", tag, number);
    key->kind = kind;
    key->slot = ring_slot_of(bytes_of_text(key->name)) & (world->shape.slot_count - 1);
    key->db = kind == KEY_HOT && index % 3 == 2 ? DB_FLUSHED : row->db;
}

void keys_make(struct world *world, struct key_counts counts) {
    const unsigned more[KEY_KINDS] = {
        [KEY_BULK] = counts.bulk, [KEY_DOOMED] = counts.doomed, [KEY_FILLER] = counts.filler};
    struct keys *keys = world->keys = world_allocate(world, sizeof *keys);
    for (unsigned kind = 0; kind < KEY_KINDS; kind++) {
        keys->first[kind + 1] = keys->first[kind] + KINDS[kind].count + more[kind];
    }
    keys->all = world_allocate(world, keys->first[KEY_KINDS] * sizeof(struct key));
    for (unsigned kind = 0; kind < KEY_KINDS; kind++) {
        for (unsigned number = keys->first[kind]; number < keys->first[kind + 1]; number++) {
            make_key(world, kind, number);
        }
    }
}

unsigned keys_pick(struct world *world, enum key_kind kind) {
    int64_t last = keys_count(world->keys, kind) - 1;
    if (kind == KEY_HOT) {
        last = world_between(world, 0, last);
    }
    return world->keys->first[kind] + (unsigned)world_between(world, 0, last);
}

// Reads digits up to the end or a NUL. Returns -1 if there are none, or anything else.
static int64_t read_number(struct bytes text) {
    int64_t number = 0;
    size_t at = 0;
    for (; at < text.size && text.data[at]; at++) {
        if (text.data[at] < '0' || text.data[at] > '9' || number > INT32_MAX) {
            return -1;
        }
        number = number * 10 + (text.data[at] - '0');
    }
    return at ? number : -1;
}

int keys_find(const struct keys *keys, struct bytes name) {
    const uint8_t *brace = memchr(name.data, '}', name.size);
    int64_t number = brace ? read_number(bytes_after(name, (size_t)(brace + 1 - name.data))) : -1;
    return number < keys->first[KEY_KINDS] ? (int)number : -1;
}

struct bytes key_name_stage(const struct key *key, int64_t id, char name[KEY_NAME_BYTES]) {
    int tag_bytes = (int)strcspn(key->name, "}") + 1;
    (void)snprintf(name, KEY_NAME_BYTES, "%.*ss%" PRId64, tag_bytes, key->name, id);
    return bytes_of_text(name);
}

size_t key_value_bytes(struct world *world, const struct key *key) {
    const struct kind_row *row = &KINDS[key->kind];
    return world_chance(world, row->large_percent) ? LARGE_BYTES : row->bytes;
}

int64_t key_read_value(const struct key *key, struct bytes value) {
    if (key->kind == KEY_LOG) {
        return value.size % LOG_ENTRY_BYTES ? -1 : (int64_t)value.size / LOG_ENTRY_BYTES;
    }
    bool whole = KINDS[key->kind].counts || value.size == VALUE_BYTES ||
                 value.size == LARGE_BYTES || value.size == KINDS[key->kind].bytes;
    return whole ? read_number(value) : -1;
}

bool key_counts(const struct key *key) {
    return KINDS[key->kind].counts;
}

bool key_outlasts_partitions(const struct key *key) {
    return KINDS[key->kind].outlasts_partitions;
}
