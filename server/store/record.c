// Writes records.
#include "server/store/record.h"

static bool is_near(int64_t expire_ms) {
    return expire_ms > RECORD_EPOCH_MS && expire_ms - RECORD_EPOCH_MS < INT64_C(1) << 40;
}

static unsigned fields_of(const struct item *item) {
    unsigned shape = item->flags || item->type || item->state ? SHAPE_EXTRAS : 0;
    if (item->expire_ms) {
        shape |= is_near(item->expire_ms) ? SHAPE_NEAR_EXPIRY : SHAPE_FAR_EXPIRY;
    }
    return shape;
}

unsigned record_shape_for(const struct store_key *key, const struct item *item) {
    bool is_long = key->bytes.size > UINT8_MAX || item->value.size > UINT8_MAX;
    return key->db | fields_of(item) | (is_long ? SHAPE_LONG : 0);
}

bool record_can_hold(const struct record *record, const struct item *item) {
    unsigned held = record->shape | (record->shape & SHAPE_FAR_EXPIRY ? SHAPE_NEAR_EXPIRY : 0);
    return (fields_of(item) & ~held) == 0;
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

void record_write_fields(struct record *record, const struct item *item) {
    memcpy(record->version, &item->version, sizeof record->version);
    struct bytes value = record_value(record);
    uint8_t *field = (uint8_t *)value.data + value.size;
    if (record->shape & SHAPE_FAR_EXPIRY) {
        memcpy(field, &item->expire_ms, sizeof item->expire_ms);
    } else if (record->shape & SHAPE_NEAR_EXPIRY) {
        int64_t near = item->expire_ms ? item->expire_ms - RECORD_EPOCH_MS : 0;
        uint32_t low = (uint32_t)near;
        memcpy(field, &low, sizeof low);
        field[4] = (uint8_t)(near >> 32);
    }
    if (record->shape & SHAPE_EXTRAS) {
        field += shape_expiry_bytes(record->shape);
        memcpy(field, &item->flags, sizeof item->flags);
        field[4] = (uint8_t)((item->type & 7) | (item->state & 7) << 3);
    }
}

void record_write_value(struct record *record, struct bytes value) {
    if (value.size) {
        memcpy((uint8_t *)record_value(record).data, value.data, value.size);
    }
}
