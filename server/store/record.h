// The bytes of one item. Fields that an item does not use take no room.
//
//   slot:2 shape:1 marks:1 version:4 | sizes:2 or 8 | key | value | expiry | version:4 | extras:5
//
// The three after the value are optional. A slot's versions come from one counter, so most are near
// their table's `base`, and then their lower half is enough. A CAS token that a client chose is
// rare, so it has no shape of its own: it is the last 8 bytes of the value, and the extras say so.
//
// The slot, shape, sizes and key change only under the space lock, if at all, so the cleaner reads
// them without the slot's lock.
#pragma once

#include "common/glimpse.h"
#include "server/store/store.h"

#include <stdatomic.h>

// For the steps of a read, which the compiler would otherwise leave as calls.
#define READ_PATH static inline __attribute__((always_inline))

struct record {
    uint8_t slot[2];
    uint8_t shape;
    _Atomic uint8_t marks;
    uint8_t version[4];
    uint8_t rest[];
};

enum record_shape {
    SHAPE_DB = 0x0f,
    SHAPE_LONG = 0x10,   // the sizes have four bytes each instead of one, and an expiry has eight
    SHAPE_EXPIRY = 0x20, // unless long, 40 bits counted from RECORD_EPOCH_MS
    SHAPE_WHOLE_VERSION = 0x40,
    SHAPE_EXTRAS = 0x80, // flags, type and state
    SHAPE_WIDEST = SHAPE_LONG | SHAPE_EXPIRY | SHAPE_WHOLE_VERSION | SHAPE_EXTRAS,
};

enum record_mark {
    MARK_HEAT = 0x03,
    MARK_UNSEEN = 0x04,
    MARK_LIVE = 0x08,
    MARK_REPRIEVE = 0x10, // one more trip with no heat: it was overwritten in place, or was a ghost
    MARK_TOLD = 0xe0,     // the lap in which the copies last heard of a hit; 0 for never
    MARK_TOLD_ONE = 0x20,
};

enum {
    RECORD_HEAD_BYTES = 16, // at most, before the key
    RECORD_SHORT_KEY_BYTES = 32,
    RECORD_NEAR_BYTES = 5,
    RECORD_EXTRAS_BYTES = 5,
    RECORD_HAS_OBJECT = 0x40, // in their last byte: the value is the address of an object
    RECORD_HAS_CAS = 0x80,    // likewise: the value ends with `item.cas`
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

static inline struct bytes record_key(const struct record *record) {
    if (!(record->shape & SHAPE_LONG)) {
        return bytes_of(record->rest + 2, record->rest[0]);
    }
    uint32_t size;
    memcpy(&size, record->rest, sizeof size);
    return bytes_of(record->rest + 8, size);
}

// Compares whole words, of which the last may overlap the one before: for the usual short key that
// is quicker than a call.
READ_PATH bool record_has_key(const struct record *record, struct bytes key) {
    struct bytes own = record_key(record);
    if (own.size != key.size || key.size < sizeof(uint64_t) || key.size > RECORD_SHORT_KEY_BYTES) {
        return bytes_equal(own, key);
    }
    size_t last = key.size - sizeof(uint64_t);
    for (size_t at = 0; at < last; at += sizeof(uint64_t)) {
        if (memcmp(own.data + at, key.data + at, sizeof(uint64_t)) != 0) {
            return false;
        }
    }
    return memcmp(own.data + last, key.data + last, sizeof(uint64_t)) == 0;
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
    if (!(shape & SHAPE_EXPIRY)) {
        return 0;
    }
    return shape & SHAPE_LONG ? sizeof(int64_t) : RECORD_NEAR_BYTES;
}

// From the end of the value.
static inline size_t shape_extras_offset(unsigned shape) {
    return shape_expiry_bytes(shape) + (shape & SHAPE_WHOLE_VERSION ? sizeof(uint32_t) : 0);
}

// The size of a record, before any padding.
static inline size_t shape_bytes(unsigned shape, size_t key_bytes, size_t value_bytes) {
    return sizeof(struct record) + (shape & SHAPE_LONG ? 8 : 2) + key_bytes + value_bytes +
           shape_extras_offset(shape) + (shape & SHAPE_EXTRAS ? RECORD_EXTRAS_BYTES : 0);
}

// The version nearest to `base` that has this lower half.
static inline uint64_t version_near(uint64_t base, uint32_t low) {
    return base + (uint64_t)(int32_t)(low - (uint32_t)base);
}

static inline uint64_t record_version(const struct record *record, uint64_t base) {
    uint32_t low;
    memcpy(&low, record->version, sizeof low);
    if (!(record->shape & SHAPE_WHOLE_VERSION)) {
        return version_near(base, low);
    }
    struct bytes value = record_value(record);
    uint32_t high;
    memcpy(&high, value.data + value.size + shape_expiry_bytes(record->shape), sizeof high);
    return (uint64_t)high << 32 | low;
}

static inline size_t record_bytes(const struct record *record) {
    return shape_bytes(record->shape, record_key(record).size, record_value(record).size);
}

// record_bytes with no lock, for any address that has RECORD_HEAD_BYTES after it.
READ_PATH size_t record_glimpse_bytes(const void *at) {
    _Alignas(8) uint8_t head[RECORD_HEAD_BYTES];
    glimpse_bytes(head, at, sizeof head);
    return record_bytes((const struct record *)head);
}

static inline int64_t record_expiry(const struct record *record) {
    if (!(record->shape & SHAPE_EXPIRY)) {
        return 0;
    }
    struct bytes value = record_value(record);
    const uint8_t *field = value.data + value.size;
    if (record->shape & SHAPE_LONG) {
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

// Only for a record that has one.
static inline struct object *record_object(const struct record *record) {
    struct object *object;
    memcpy(&object, record_value(record).data, sizeof object);
    return object;
}

READ_PATH void record_read(const struct record *record, uint64_t base, struct item *item) {
    unsigned marks = record_marks(record);
    *item = (struct item){
        .value = record_value(record),
        .version = record_version(record, base),
        .expire_ms = record_expiry(record),
        .heat = marks & MARK_HEAT,
        .unseen = marks & MARK_UNSEEN,
    };
    if (record->shape & SHAPE_EXTRAS) {
        const uint8_t *extras =
            item->value.data + item->value.size + shape_extras_offset(record->shape);
        memcpy(&item->flags, extras, sizeof item->flags);
        item->type = extras[4] & 7;
        item->state = extras[4] >> 3 & 7;
        if (extras[4] & RECORD_HAS_OBJECT) {
            item->object = record_object(record);
            item->value.size = 0;
        } else if (extras[4] & RECORD_HAS_CAS) {
            item->value.size -= sizeof item->cas;
            memcpy(&item->cas, item->value.data + item->value.size, sizeof item->cas);
        }
    }
}

// The size of record_value, for an item with no object.
static inline size_t record_value_bytes_for(const struct item *item) {
    return item->value.size + (item->cas ? sizeof item->cas : 0);
}

// The smallest shape that holds an item.
unsigned record_shape_for(const struct store_key *key, const struct item *item, uint64_t base);

// Whether the record has room for the item's version, expiry, flags, type and state.
bool record_can_hold(const struct record *record, const struct item *item, uint64_t base);

// Writes the parts that never change.
void record_start(struct record *record, unsigned shape, const struct store_key *key,
                  size_t value_bytes);

// Gives a record of SHAPE_LONG a longer value, whose new bytes and fields are still to be written.
void record_grow(struct record *record, size_t value_bytes);

// Writes the version, CAS token, expiry, flags, type and state. `item->value.size` must be right.
void record_write_fields(struct record *record, const struct item *item);

// `value` has the size that the record was started with, less any CAS token.
void record_write_value(struct record *record, struct bytes value);
