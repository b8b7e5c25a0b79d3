// The sending side of a struct output: its buffer, with large values spliced in by reference.
// Only for its pipeline's thread.
#pragma once

#include "server/protocol/protocol.h"

#include <sys/uio.h>

// How many bytes wait to be sent.
static inline size_t output_size(const struct output *output) {
    return output->buf.size - output->sent_bytes + output->spliced_bytes;
}

// The memory that it holds.
size_t output_footprint(const struct output *output);

// Describes the start of what waits, in at most `capacity` pieces. Returns how many. They are valid
// until the output is next changed.
size_t output_peek(const struct output *output, struct iovec *pieces, size_t capacity);

// Forgets the first `size` bytes.
void output_consume(struct output *output, size_t size);

// Drops what waits, and frees everything.
void output_free(struct output *output);
