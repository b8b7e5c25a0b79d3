// What the handler of a command on a collection works with. Only for server/command/.
//
// A handler reads its arguments, calls call_open, and writes a reply. One that changes the
// collection calls call_prepare first. Whenever one of these returns false, the handler returns.
// Storing and replicating the changes is not its concern.
#pragma once

#include "server/command/exec.h"
#include "server/command/listing.h"
#include "server/command/range.h"

// It lives on the stack while one operation runs.
struct call {
    struct exec *exec;
    struct op *op;
    const char *name;
    unsigned variant;
    struct arguments args; // those after the key
    struct buf reply;
    struct listing listing;       // writes to `reply`
    struct collection collection; // empty until call_open, and if the key is absent

    const struct item *item; // NULL if the key is absent
    uint8_t *result;         // room for the reply, once call_prepare has taken it
    size_t result_bytes;
};

// Variants, besides those of enum range_form and enum listing_shape.
enum {
    EACH = 1,     // takes several names, and replies with an array
    FROM_END = 1, // of a list, or from the highest score
    LIST_MUST_EXIST = 2,
    HASH_REPLIES_OK = 1,
    ZSET_INCREMENTS = 1,
};

// Returns false if the key has another type.
bool call_open(struct call *call);

// Makes sure that the changes can be made and answered. The reply must be whole by now, unless it
// is to be one integer or status.
bool call_prepare(struct call *call, struct collection_plan plan);

// A plan for `changes` that bring, at most, the arguments from `first` on.
struct collection_plan call_plan(const struct call *call, size_t changes, size_t first);

void call_fail_arity(struct call *call);

static inline size_t call_count(const struct call *call) {
    return collection_count(&call->collection);
}

static inline void call_reply_integer(struct call *call, size_t number) {
    resp_put_integer(&call->reply, (int64_t)number);
}

static inline void call_reply_null(struct call *call) {
    resp_put_null(&call->reply, call->listing.resp3);
}

// elements.c: what several types share
void elements_count(struct call *call);
void elements_exists(struct call *call);
void elements_get(struct call *call);
void elements_all(struct call *call);   // the variant is an enum listing_shape
void elements_range(struct call *call); // the variant is an enum range_form
void elements_scan(struct call *call);
void elements_random(struct call *call);
void elements_remove(struct call *call);

// Adds to the reply up to `count` elements from the end that the variant says, and removes them.
void elements_pop(struct call *call, size_t count, enum listing_shape shape);

// Adds to the reply `count` different elements, which the collection has, and returns their ranks
// in ascending order. The caller frees those. Returns NULL when memory has run out.
uint32_t *elements_sample(struct call *call, size_t count, enum listing_shape shape);

// hashes.c
void hash_set(struct call *call);
void hash_set_if_absent(struct call *call);
void hash_increment(struct call *call);
void hash_increment_float(struct call *call);
void hash_value_length(struct call *call);

// sets.c
void set_add(struct call *call);
void set_pop(struct call *call);

// sorted_sets.c
void zset_add(struct call *call);
void zset_rank(struct call *call);
void zset_count_range(struct call *call);
void zset_remove_range(struct call *call);
void zset_pop(struct call *call);

// lists.c
void list_push(struct call *call);
void list_pop(struct call *call);
void list_trim(struct call *call);
void list_get(struct call *call);
void list_set(struct call *call);
void list_insert(struct call *call);
void list_remove(struct call *call);
void list_find(struct call *call);
