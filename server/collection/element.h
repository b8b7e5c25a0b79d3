// An element of a collection, and its bytes in a packed value, a leaf, an image or a patch.
//
//   set, list     | size | name |
//   hash          | size | name | size | value |
//   sorted set    | size | name | size | score |
//
// A size is a varint. A score is a big-endian double without its trailing zero bytes. A run is
// elements one after another. Any thread may call.
#pragma once

#include "common/wire.h"
#include "server/collection/object.h"

// It borrows its bytes.
struct element {
    struct bytes name;  // a hash's field, a set's member or a list's item
    struct bytes value; // only in a hash
    double score;       // only in a sorted set; never NaN
};

enum {
    RUN_MAX_ELEMENTS = 128,
    RUN_MAX_BYTES = 1024,        // unless it is a leaf with one element
    ELEMENT_OVERHEAD_BYTES = 16, // the most that an element takes besides its name and value
};

// Where the elements of a run start. It borrows `data`.
struct run {
    const uint8_t *data;
    uint32_t count;
    uint32_t starts[RUN_MAX_ELEMENTS + 1]; // the last is the run's size
};

size_t element_size(enum item_type type, const struct element *element);

// Writes element_size bytes.
void element_write(enum item_type type, uint8_t *at, const struct element *element);

// Reads bytes that may come from a peer. Returns false, and sets `reader->failed`, if they are bad.
bool element_read(enum item_type type, struct wire_reader *reader, struct element *element);

// Negative, zero or positive, in the order of memcmp. A prefix comes first.
int element_compare_names(struct bytes a, struct bytes b);

// Whether `a` comes before `b` in a sorted set.
static inline bool element_precedes(const struct element *a, const struct element *b) {
    return a->score == b->score ? element_compare_names(a->name, b->name) < 0 : a->score < b->score;
}

// Numbers whose order is that of the elements in a tree. They are the same on every node.
uint64_t element_name_key(struct bytes name);
uint64_t element_score_key(double score);

// Finds the elements in bytes that may come from a peer. Returns false if they are not a run.
bool run_check(struct run *run, enum item_type type, struct bytes bytes);

// The rest take only bytes that were checked, or written here.

void run_open(struct run *run, enum item_type type, const uint8_t *data, uint32_t count);

// The place `count` elements after `at`.
const uint8_t *run_skip(enum item_type type, const uint8_t *at, size_t count);

struct element element_at(enum item_type type, const uint8_t *at);

static inline struct bytes element_string_at(const uint8_t *at) {
    size_t size = *at & 0x7f;
    for (unsigned shift = 7; *at++ & 0x80; shift += 7) {
        size |= (size_t)(*at & 0x7f) << shift;
    }
    return bytes_of(at, size);
}

static inline struct bytes run_name(const struct run *run, size_t index) {
    return element_string_at(run->data + run->starts[index]);
}

static inline struct element run_element(const struct run *run, enum item_type type, size_t index) {
    return element_at(type, run->data + run->starts[index]);
}
