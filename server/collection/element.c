// Writes, reads and orders elements.
#include "server/collection/element.h"

#include "common/util.h"

#include <math.h>
#include <xxhash.h>

// Ranks in patches and scan cursors depend on it, so it never changes.
static const uint64_t NAME_SEED = 0x72696e6763616368;

static bool has_second_string(enum item_type type) {
    return type == TYPE_HASH || type == TYPE_ZSET;
}

static uint64_t bits_of(double score) {
    uint64_t bits = 0;
    memcpy(&bits, &score, sizeof bits);
    return bits;
}

static size_t score_size(double score) {
    uint64_t bits = bits_of(score);
    return bits ? 8 - (size_t)__builtin_ctzll(bits) / 8 : 0;
}

static double score_of(struct bytes bytes) {
    uint64_t bits = 0;
    for (size_t i = 0; i < bytes.size; i++) {
        bits |= (uint64_t)bytes.data[i] << (56 - 8 * i);
    }
    double score = 0;
    memcpy(&score, &bits, sizeof score);
    return score;
}

size_t element_size(enum item_type type, const struct element *element) {
    size_t size = wire_varint_size(element->name.size) + element->name.size;
    if (type == TYPE_HASH) {
        return size + wire_varint_size(element->value.size) + element->value.size;
    }
    return type == TYPE_ZSET ? size + 1 + score_size(element->score) : size;
}

static uint8_t *write_string(uint8_t *at, struct bytes string) {
    at = wire_put_varint(at, string.size);
    if (string.size) {
        memcpy(at, string.data, string.size);
    }
    return at + string.size;
}

void element_write(enum item_type type, uint8_t *at, const struct element *element) {
    at = write_string(at, element->name);
    if (type == TYPE_HASH) {
        write_string(at, element->value);
    } else if (type == TYPE_ZSET) {
        size_t size = score_size(element->score);
        *at++ = (uint8_t)size;
        for (size_t i = 0; i < size; i++) {
            at[i] = (uint8_t)(bits_of(element->score) >> (56 - 8 * i));
        }
    }
}

bool element_read(enum item_type type, struct wire_reader *reader, struct element *element) {
    *element = (struct element){.name = wire_get_run(reader, wire_get_varint(reader))};
    if (type == TYPE_HASH) {
        element->value = wire_get_run(reader, wire_get_varint(reader));
    } else if (type == TYPE_ZSET) {
        struct bytes score = wire_get_run(reader, wire_get_varint(reader));
        element->score = score.size <= sizeof(double) ? score_of(score) : NAN;
        reader->failed |= isnan(element->score) != 0;
    }
    return !reader->failed;
}

struct element element_at(enum item_type type, const uint8_t *at) {
    struct element element = {.name = element_string_at(at)};
    const uint8_t *second = element.name.data + element.name.size;
    if (type == TYPE_HASH) {
        element.value = element_string_at(second);
    } else if (type == TYPE_ZSET) {
        element.score = score_of(element_string_at(second));
    }
    return element;
}

int element_compare_names(struct bytes a, struct bytes b) {
    size_t shared = MIN_OF(a.size, b.size);
    int order = shared ? memcmp(a.data, b.data, shared) : 0;
    return order ? order : (a.size > b.size) - (a.size < b.size);
}

uint64_t element_name_key(struct bytes name) {
    return XXH3_64bits_withSeed(name.data, name.size, NAME_SEED);
}

uint64_t element_score_key(double score) {
    uint64_t bits = score == 0 ? 0 : bits_of(score); // -0 ties with 0
    return bits >> 63 ? ~bits : bits | 1ULL << 63;
}

bool run_check(struct run *run, enum item_type type, struct bytes bytes) {
    struct wire_reader reader = wire_read(bytes);
    struct element element;
    run->data = bytes.data;
    run->count = 0;
    run->starts[0] = 0;
    while (reader.at != reader.end) {
        if (run->count == RUN_MAX_ELEMENTS || !element_read(type, &reader, &element)) {
            return false;
        }
        run->starts[++run->count] = (uint32_t)(reader.at - bytes.data);
    }
    return bytes.size <= (run->count == 1 ? UINT32_MAX : RUN_MAX_BYTES);
}

static inline const uint8_t *skip_string(const uint8_t *at) {
    if (*at < 0x80) {
        return at + 1 + *at;
    }
    struct bytes string = element_string_at(at);
    return string.data + string.size;
}

const uint8_t *run_skip(enum item_type type, const uint8_t *at, size_t count) {
    for (size_t left = count << has_second_string(type); left; left--) {
        at = skip_string(at);
    }
    return at;
}

void run_open(struct run *run, enum item_type type, const uint8_t *data, uint32_t count) {
    const uint8_t *at = data;
    run->data = data;
    run->count = count;
    run->starts[0] = 0;
    for (uint32_t i = 1; i <= count; i++) {
        at = has_second_string(type) ? skip_string(skip_string(at)) : skip_string(at);
        run->starts[i] = (uint32_t)(at - data);
    }
}
