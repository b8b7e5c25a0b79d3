// Writes records.
#include "server/store/record.h"

static bool is_near(int64_t expire_ms) {
    return expire_ms > RECORD_EPOCH_MS && expire_ms - RECORD_EPOCH_MS < INT64_C(1) << 40;
}

static unsigned fields_of(const struct item *item, uint64_t base) {
    unsigned shape = item->flags || item->type || item->state || item->cas ? SHAPE_EXTRAS : 0;
    if (item->expire_ms) {
        shape |= SHAPE_EXPIRY | (is_near(item->expire_ms) ? 0 : SHAPE_LONG);
    }
    if (version_near(base, (uint32_t)item->version) != item->version) {
        shape |= SHAPE_WHOLE_VERSION;
    }
    return shape;
}

unsigned record_shape_for(const struct store_key *key, const struct item *item, uint64_t base) {
    bool is_long = key->bytes.size > UINT8_MAX || record_value_bytes_for(item) > UINT8_MAX;
    return key->db | fields_of(item, base) | (is_long ? SHAPE_LONG : 0);
}

bool record_can_hold(const struct record *record, const struct item *item, uint64_t base) {
    return (fields_of(item, base) & ~(unsigned)record->shape) == 0;
}

void record_start(struct record *record, unsigned shape, const struct store_key *key,
                  size_t value_bytes) {
    record->slot[0] = (uint8_t)key->slot;
    record->slot[1] = (uint8_t)(key->slot >> 8);
    record->shape = (uint8_t)shape;
    if (shape & SHAPE_LONG) {
        uint32_t sizes[2] = {(uint32_t)key->bytes.size, (uint32_t)value_bytes};
        memcpy(record->rest, sizes, sizeof sizes);
    } else {
        record->rest[0] = (uint8_t)key->bytes.size;
        record->rest[1] = (uint8_t)value_bytes;
    }
    if (key->bytes.size) {
        memcpy((uint8_t *)record_key(record).data, key->bytes.data, key->bytes.size);
    }
}

void record_grow(struct record *record, size_t value_bytes) {
    uint32_t size = (uint32_t)value_bytes;
    memcpy(record->rest + sizeof size, &size, sizeof size);
}

void record_write_fields(struct record *record, const struct item *item) {
    uint32_t halves[2] = {(uint32_t)item->version, (uint32_t)(item->version >> 32)};
    memcpy(record->version, &halves[0], sizeof halves[0]);
    struct bytes value = record_value(record);
    uint8_t *field = (uint8_t *)value.data + value.size;
    size_t expiry_bytes = shape_expiry_bytes(record->shape);
    if (expiry_bytes == sizeof item->expire_ms) {
        memcpy(field, &item->expire_ms, sizeof item->expire_ms);
    } else if (expiry_bytes) {
        int64_t near = item->expire_ms ? item->expire_ms - RECORD_EPOCH_MS : 0;
        uint32_t low = (uint32_t)near;
        memcpy(field, &low, sizeof low);
        field[4] = (uint8_t)(near >> 32);
    }
    if (record->shape & SHAPE_WHOLE_VERSION) {
        memcpy(field + expiry_bytes, &halves[1], sizeof halves[1]);
    }
    if (record->shape & SHAPE_EXTRAS) {
        // A record keeps the room for a token that has been cleared.
        bool has_cas = !item->object && value.size > item->value.size;
        if (has_cas) {
            memcpy(field - sizeof item->cas, &item->cas, sizeof item->cas);
        }
        field += shape_extras_offset(record->shape);
        memcpy(field, &item->flags, sizeof item->flags);
        field[4] =
            (uint8_t)((item->type & 7) | (item->state & 7) << 3 |
                      (item->object ? RECORD_HAS_OBJECT : 0) | (has_cas ? RECORD_HAS_CAS : 0));
    }
}

void record_write_value(struct record *record, struct bytes value) {
    if (value.size) {
        memcpy((uint8_t *)record_value(record).data, value.data, value.size);
    }
}
