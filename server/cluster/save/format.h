// The frame of a save, around the messages of save.proto. Numbers are little-endian.
//
//   | "ringcache save\n\0" | version: 8 | block | ... | Header | its size: 8 | its XXH3: 8 |
//
// The header comes last, since it lists the blocks. So a file that is cut short has none.
#pragma once

#include "server/cluster/base/save_file.h"

#include "save.pb-c.h"

enum {
    SAVE_VERSION = 1,
    SAVE_PREAMBLE_BYTES = 24,
};

// A Slot's `lack`.
enum save_lack {
    SAVE_LACKS_NONE = 0,
    SAVE_LACKS_EVICTABLE = 1,
    SAVE_LACKS_PINNED = 2,
};

typedef Ringcache__Save__Header save_header;

void save_put_preamble(struct buf *out);
void save_put_header(struct buf *out, const save_header *header);
uint64_t save_checksum(struct bytes bytes);

// Returns a header whose parts are all within bounds, for the caller to free. If there is none, it
// appends why to `error` and returns NULL.
save_header *save_read_header(const struct save_file *file, unsigned slot_count, struct buf *error);
void save_free_header(save_header *header); // accepts NULL

// Fills the empty `block`. Returns false, and leaves it empty, if it is unreadable or damaged.
bool save_read_block(const struct save_file *file, const Ringcache__Save__Block *place,
                     struct buf *block);
