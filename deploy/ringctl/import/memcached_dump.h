// Lists memcached's keys with `lru_crawler metadump`, into a temporary file that has no name.
#pragma once

#include "deploy/ringctl/import/job.h"
#include "deploy/ringctl/import/stream.h"

#include <stdio.h>

enum {
    MEMCACHED_KEY_BYTES = 250
};

struct dumped_key {
    uint32_t item_bytes; // with the key and memcached's header
    uint8_t size;
    uint8_t data[MEMCACHED_KEY_BYTES];
};

struct dump {
    FILE *file;
    uint64_t key_count;
};

// Call dump_free whatever the result.
bool dump_take(struct dump *dump, struct job *job, struct stream *stream);
void dump_free(struct dump *dump);

// May be called `key_count` times.
bool dump_next(struct dump *dump, struct job *job, struct dumped_key *key);

// Stops the import with the cause for which the stream closed.
bool memcached_lost(struct job *job, const struct stream *stream);
