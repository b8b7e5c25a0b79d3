// Sizes and replaces the chunks of a connection's input.
#include "server/protocol/input.h"

#include "common/huge_block.h"
#include "common/util.h"

enum {
    SMALLEST_BYTES = 2 * 1024,
    READ_BYTES = 64 * 1024, // one read, unless a large request is known to be coming
    // A request that has really sent this much gets its whole room at once, if the pool has the
    // size.
    EARNEST_BYTES = READ_BYTES / 2,
    // A larger one gets it once it has sent this share. Only what it fills is resident, and growing
    // step by step would copy it twice over.
    EARNEST_SHARE = 32,
    TAIL_BYTES = 4 * 1024, // read past the end of a large request, for the start of the next
};

static size_t room_of(const struct input *input) {
    return input->chunk ? input->chunk->capacity - sizeof(struct chunk) - input->end : 0;
}

static bool is_roomy(const struct input *input, size_t wanted_bytes) {
    size_t unparsed = input->end - input->start;
    size_t room = room_of(input);
    return room > input->usual_bytes / 4 ||
           (wanted_bytes > unparsed && wanted_bytes - unparsed <= room);
}

bool input_has_room(const struct input *input, size_t wanted_bytes) {
    return is_roomy(input, wanted_bytes) && input->chunk->capacity <= POOL_LARGEST_BYTES;
}

static size_t next_capacity(const struct input *input, size_t wanted_bytes) {
    size_t unparsed = input->end - input->start;
    size_t size = MAX_OF(MAX_OF(input->usual_bytes, SMALLEST_BYTES), unparsed + unparsed / 2);
    size_t whole = wanted_bytes + TAIL_BYTES;
    if (wanted_bytes > unparsed && unparsed >= EARNEST_BYTES &&
        (whole / EARNEST_SHARE < size || whole <= POOL_LARGEST_BYTES)) {
        size = whole;
    }
    return pool_capacity(size);
}

static bool replace_chunk(struct input *input, struct pool *pool, size_t capacity,
                          struct chunk **retired) {
    struct chunk *chunk = huge_block_advise(pool_take(pool, capacity), capacity);
    if (!chunk) {
        return false;
    }
    chunk->capacity = capacity;
    struct chunk *old = input->chunk;
    size_t unparsed = input->end - input->start;
    if (old) {
        memcpy(chunk->data, old->data + input->start, unparsed);
        if (retired && input->start > 0) {
            old->next = *retired;
            *retired = old;
            input->retired_bytes += old->capacity;
        } else {
            pool_give(pool, old, old->capacity);
        }
    }
    input->chunk = chunk;
    input->start = 0;
    input->end = unparsed;
    return true;
}

uint8_t *input_room(struct input *input, struct pool *pool, size_t wanted_bytes,
                    struct chunk **retired, size_t *size) {
    size_t unparsed = input->end - input->start;
    if (!retired && input->start > 0 && input->start >= unparsed) {
        memmove(input->chunk->data, input->chunk->data + input->start, unparsed);
        input->start = 0;
        input->end = unparsed;
    }
    size_t missing = wanted_bytes > unparsed ? wanted_bytes - unparsed : 0;
    if (!is_roomy(input, wanted_bytes) &&
        !replace_chunk(input, pool, next_capacity(input, wanted_bytes), retired)) {
        return NULL;
    }
    size_t most = MAX_OF(READ_BYTES, missing > 0 ? missing + TAIL_BYTES : unparsed);
    *size = MIN_OF(room_of(input), most);
    return input->chunk->data + input->end;
}

void input_commit(struct input *input, size_t size) {
    input->end += size;
    size_t fading = input->usual_bytes - input->usual_bytes / 8;
    size_t needed = room_of(input) == 0 ? 4 * size : 2 * size;
    input->usual_bytes = MIN_OF(MAX_OF(fading, needed), READ_BYTES);
}

void input_free_retired(struct input *input, struct pool *pool, struct chunk *retired) {
    while (retired) {
        struct chunk *next = retired->next;
        input->retired_bytes -= retired->capacity;
        pool_give(pool, retired, retired->capacity);
        retired = next;
    }
}

void input_clear(struct input *input, struct pool *pool) {
    if (input->chunk) {
        pool_give(pool, input->chunk, input->chunk->capacity);
    }
    input->chunk = NULL;
    input->start = input->end = 0;
}

size_t input_footprint(const struct input *input) {
    size_t capacity = input->chunk ? input->chunk->capacity : 0;
    return input->retired_bytes + pool_resident_bytes(capacity, input->end);
}
