// The part of the store's memory that comes from the system's allocator: objects, the large
// records that would waste most of a page, and those of strings that grow. It is charged to the
// same limit as the arena, which gives free segments back to make way for it.
//
// An object's record has a large segment of its own, as big as the two together. So the queues,
// eviction and pinning weigh it rightly, and never copy it.
//
// Functions need the space lock unless they say otherwise.
#pragma once

#include "server/store/space.h"

// What to charge for an object of `bytes` and its record. It leaves some room to grow, so that few
// changes need the space lock. Needs no lock.
size_t heap_charge_for(size_t bytes);

// Whether a charge is still near enough. Needs no lock.
bool heap_charge_suits(size_t charged_bytes, size_t bytes);

// Finds a place for a record, given that its charge is free. Returns false if the system has no
// memory.
bool heap_add_record(struct space *space, enum queue_kind kind, size_t record_bytes,
                     size_t charged_bytes, uint32_t *ref);

// The same for an object's record.
bool heap_add_object(struct space *space, enum queue_kind kind, size_t record_bytes,
                     size_t charged_bytes, uint32_t *ref);

// The same for a record with slack: it may grow in place until it has used up its charge.
bool heap_add_growing(struct space *space, enum queue_kind kind, size_t record_bytes,
                      size_t charged_bytes, uint32_t *ref);

// What to charge for such a record. Needs no lock.
size_t heap_charge_for_growing(const struct space *space, size_t record_bytes);

// Whether a segment's record may grow to that size where it is. Needs only its slot's lock.
static inline bool heap_has_slack_for(const struct segment *segment, size_t record_bytes) {
    return segment->has_slack && record_bytes + sizeof *segment <= segment->size_bytes;
}

// Frees a dead segment that has no object.
void heap_free_record(struct space *space, struct segment *dead);

// Adds to the heap's share of the limit, which must be free, or gives some back.
void heap_charge(struct space *space, int64_t bytes);

// Frees the record of a dead segment, and leaves its object and its charge to heap_free_some.
void heap_release(struct space *space, struct segment *dead);

// Leaves an object to heap_free_some. Needs no lock.
void heap_bury(struct space *space, struct object *object, size_t charged_bytes);

// Frees part of a buried object. Returns about how many bytes, or 0 if there was none.
size_t heap_free_some(struct space *space);

// Whether so much has been freed since the last true answer that the allocator should give its free
// pages back. The heap need not have shrunk: what one thread frees is of no use to another.
bool heap_wants_trim(struct space *space);
