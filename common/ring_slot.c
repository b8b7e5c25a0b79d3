// From a key to its slot: the CRC16 (XMODEM) and the {tag} rule of Redis Cluster.
#include "common/ring.h"

enum {
    POLYNOMIAL = 0x1021,
    SLICES = 8,
};

// tables[n][b] is the CRC of the byte b followed by n zero bytes. Constant once main has begun.
static uint16_t tables[SLICES][256];

// A constructor, so that no request pays for a test of whether the tables are ready.
__attribute__((constructor)) static void fill_tables(void) {
    for (unsigned byte = 0; byte < 256; byte++) {
        unsigned crc = byte << 8;
        for (unsigned slice = 0; slice < SLICES; slice++) {
            for (int bit = 0; bit < 8; bit++) {
                crc = (crc << 1 ^ (crc & 0x8000 ? POLYNOMIAL : 0)) & 0xffff;
            }
            tables[slice][byte] = (uint16_t)crc;
        }
    }
}

static inline uint16_t crc16(struct bytes input) {
    const uint8_t *at = input.data;
    size_t left = input.size;
    unsigned crc = 0;
    for (; left >= SLICES; left -= SLICES, at += SLICES) {
        crc = tables[7][at[0] ^ crc >> 8] ^ tables[6][at[1] ^ (crc & 0xff)] ^ tables[5][at[2]] ^
              tables[4][at[3]] ^ tables[3][at[4]] ^ tables[2][at[5]] ^ tables[1][at[6]] ^
              tables[0][at[7]];
    }
    if (left >= 4) {
        crc = tables[3][at[0] ^ crc >> 8] ^ tables[2][at[1] ^ (crc & 0xff)] ^ tables[1][at[2]] ^
              tables[0][at[3]];
        left -= 4;
        at += 4;
    }
    for (; left; left--, at++) {
        crc = (crc << 8 & 0xffff) ^ tables[0][*at ^ crc >> 8];
    }
    return (uint16_t)crc;
}

static inline struct bytes tag_of(struct bytes key) {
    const uint8_t *open = key.size ? memchr(key.data, '{', key.size) : NULL;
    if (!open) {
        return key;
    }
    struct bytes rest = bytes_after(key, (size_t)(open - key.data) + 1);
    const uint8_t *close = memchr(rest.data, '}', rest.size);
    return close && close != rest.data ? bytes_of(rest.data, (size_t)(close - rest.data)) : key;
}

struct bytes ring_tag_of(struct bytes key) {
    return tag_of(key);
}

uint16_t ring_hash_of(struct bytes key) {
    return crc16(tag_of(key));
}

uint16_t ring_slot_of(struct bytes key) {
    return crc16(tag_of(key)) % RING_SLOTS;
}
