// The bytes of one item. Fields that an item does not use take no room.
//
//   slot:2 shape:1 marks:1 version:8 | sizes:2 or 8 | key | value | expiry:0, 5 or 8 | extras:0 or
//   5
//
// The slot, shape, sizes and key never change, so the cleaner reads them without the slot's lock.
#pragma once

#include "server/store/store.h"

#include <stdatomic.h>

struct record {
    uint8_t slot[2];
    uint8_t shape;
    _Atomic uint8_t marks;
    uint8_t version[8];
    uint8_t rest[];
};

enum record_shape {
    SHAPE_DB = 0x0f,
    SHAPE_LONG = 0x10,        // the sizes have four bytes each instead of one
    SHAPE_NEAR_EXPIRY = 0x20, // 40 bits, counted from RECORD_EPOCH_MS
    SHAPE_FAR_EXPIRY = 0x40,  // all 64 bits
    SHAPE_EXTRAS = 0x80,      // flags, type and state
    SHAPE_EXPIRY = SHAPE_NEAR_EXPIRY | SHAPE_FAR_EXPIRY,
};

enum record_mark {
    MARK_HEAT = 0x03,
    MARK_DOUBTED = 0x04,
    MARK_LIVE = 0x08,
    MARK_REWRITTEN = 0x10, // overwritten in place, so it is younger than its place in the queue
    MARK_TOLD = 0xe0,      // the lap in which the copies last heard of a hit; 0 for never
    MARK_TOLD_ONE = 0x20,
};

enum {
    RECORD_NEAR_BYTES = 5,
    RECORD_EXTRAS_BYTES = 5,
};

#define RECORD_EPOCH_MS INT64_C(1767225600000) // 2026; a near expiry reaches to 2060

static inline unsigned record_slot(const struct record *record) {
    return record->slot[0] | (unsigned)record->slot[1] << 8;
}

static inline unsigned record_marks(const struct record *record) {
    return atomic_load_explicit(&record->marks, memory_order_acquire);
}

static inline void record_set_marks(struct record *record, unsigned marks) {
    atomic_store_explicit(&record->marks, (uint8_t)marks, memory_order_release);
}

static inline uint64_t record_version(const struct record *record) {
    uint64_t version;
    memcpy(&version, record->version, sizeof version);
    return version;
}

static inline struct bytes record_key(const struct record *record) {
    if (!(record->shape & SHAPE_LONG)) {
        return bytes_of(record->rest + 2, record->rest[0]);
    }
    uint32_t size;
    memcpy(&size, record->rest, sizeof size);
    return bytes_of(record->rest + 8, size);
}

static inline struct bytes record_value(const struct record *record) {
    struct bytes key = record_key(record);
    uint32_t size = record->rest[1];
    if (record->shape & SHAPE_LONG) {
        memcpy(&size, record->rest + 4, sizeof size);
    }
    return bytes_of(key.data + key.size, size);
}

static inline size_t shape_expiry_bytes(unsigned shape) {
    if (shape & SHAPE_FAR_EXPIRY) {
        return sizeof(int64_t);
    }
    return shape & SHAPE_NEAR_EXPIRY ? RECORD_NEAR_BYTES : 0;
}

// The size of a record, before any padding.
static inline size_t shape_bytes(unsigned shape, size_t key_bytes, size_t value_bytes) {
    return sizeof(struct record) + (shape & SHAPE_LONG ? 8 : 2) + key_bytes + value_bytes +
           shape_expiry_bytes(shape) + (shape & SHAPE_EXTRAS ? RECORD_EXTRAS_BYTES : 0);
}

static inline size_t record_bytes(const struct record *record) {
    return shape_bytes(record->shape, record_key(record).size, record_value(record).size);
}

static inline int64_t record_expiry(const struct record *record) {
    if (!(record->shape & SHAPE_EXPIRY)) {
        return 0;
    }
    struct bytes value = record_value(record);
    const uint8_t *field = value.data + value.size;
    if (record->shape & SHAPE_FAR_EXPIRY) {
        int64_t far;
        memcpy(&far, field, sizeof far);
        return far;
    }
    uint32_t low;
    memcpy(&low, field, sizeof low);
    int64_t near = low | (int64_t)field[4] << 32;
    return near ? RECORD_EPOCH_MS + near : 0;
}

static inline bool record_expired(const struct record *record, int64_t now_ms) {
    int64_t expire_ms = record_expiry(record);
    return expire_ms != 0 && expire_ms <= now_ms;
}

static inline void record_read(const struct record *record, struct item *item) {
    unsigned marks = record_marks(record);
    *item = (struct item){
        .value = record_value(record),
        .version = record_version(record),
        .expire_ms = record_expiry(record),
        .heat = marks & MARK_HEAT,
        .doubted = marks & MARK_DOUBTED,
    };
    if (record->shape & SHAPE_EXTRAS) {
        const uint8_t *extras =
            item->value.data + item->value.size + shape_expiry_bytes(record->shape);
        memcpy(&item->flags, extras, sizeof item->flags);
        item->type = extras[4] & 7;
        item->state = extras[4] >> 3;
    }
}

// The smallest shape that holds an item.
unsigned record_shape_for(const struct store_key *key, const struct item *item);

// Whether the record has a field for each of the item's expiry, flags, type and state.
bool record_can_hold(const struct record *record, const struct item *item);

// Writes the parts that never change.
void record_start(struct record *record, unsigned shape, const struct store_key *key,
                  size_t value_bytes);

// Writes the version, expiry, flags, type and state.
void record_write_fields(struct record *record, const struct item *item);

// `value` has the size that the record was started with.
void record_write_value(struct record *record, struct bytes value);
