// A connection's received bytes. Requests point into them, so bytes that have been parsed never
// move while a request is unanswered: the input goes on in a new chunk instead.
// Only for its pipeline's thread, whose pool the chunks come from and go back to.
#pragma once

#include "common/bytes.h"
#include "server/protocol/pool.h"

struct chunk {
    struct chunk *next; // among those retired together
    size_t capacity;    // with this header
    uint8_t data[];
};

// All zeros is an empty input, which holds no memory.
struct input {
    struct chunk *chunk;
    size_t start, end;  // of the bytes not yet parsed
    size_t usual_bytes; // what a read of this connection tends to bring
    size_t retired_bytes;
};

static inline struct bytes input_unparsed(const struct input *input) {
    return input->chunk ? bytes_of(input->chunk->data + input->start, input->end - input->start)
                        : bytes_of(NULL, 0);
}

// Returns room for one read, and sets *size; or NULL when memory has run out. `wanted_bytes` is the
// size that the unparsed bytes are known to reach, or 0. If requests point into the input,
// `retired` is a list to which a chunk is added instead of being freed; otherwise it is NULL.
uint8_t *input_room(struct input *input, struct pool *pool, size_t wanted_bytes,
                    struct chunk **retired, size_t *size);

// Whether input_room would leave the footprint as it is.
bool input_has_room(const struct input *input, size_t wanted_bytes);

// Takes `size` bytes that were written into the room.
void input_commit(struct input *input, size_t size);

void input_free_retired(struct input *input, struct pool *pool, struct chunk *retired);

// Forgets the bytes, and gives up the memory.
void input_clear(struct input *input, struct pool *pool);

size_t input_footprint(const struct input *input);
