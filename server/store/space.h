// The store's memory: one arena of equal segments, which are appended to and freed whole, and a
// mapping of its own for each large record. Together with the allocations of heap.h they never pass
// the limit.
//
// Functions need the space lock unless they say otherwise.
#pragma once

#include "common/prefetch.h"
#include "common/util.h"
#include "server/store/record.h"
#include "server/store/system_pages.h"

// What a segment holds.
enum queue_kind {
    QUEUE_PROBATION, // keys, in the two queues of S3-FIFO
    QUEUE_MAIN,
    QUEUE_NEW_SPARES, // spare copies, likewise
    QUEUE_HOT_SPARES,
    QUEUE_PINNED, // exactly the items that may not be evicted
    QUEUE_INDEX,
    QUEUE_KINDS,
    QUEUE_STRIPED_KINDS = QUEUE_PINNED, // each stripe has an open segment of these
};

static inline bool queue_is_for_spares(enum queue_kind kind) {
    return kind == QUEUE_NEW_SPARES || kind == QUEUE_HOT_SPARES;
}

static inline bool queue_is_proven(enum queue_kind kind) {
    return kind == QUEUE_MAIN || kind == QUEUE_HOT_SPARES;
}

// A time, both by the clock and by how much the store has ever been given.
struct moment {
    int64_t ms;
    uint64_t added_bytes;
};

enum {
    SPACE_SHARE = 8, // an eighth of a segment is the largest record, and garbage worth compacting
    SPACE_LEAST_OBJECT_BYTES = 1024, // the least charge, which bounds the number of objects
    SPACE_WRITE_AHEAD_BYTES = 1024,
    SPACE_SMALL_PAGE_BYTES = 4096,
    SPACE_PAGE_WASTE_SHARE = 4, // of a large record: what it may leave unused of a larger page
};

struct segment {
    uint8_t *base;
    size_t size_bytes;
    _Atomic size_t filled_bytes;      // 0 while unused
    _Atomic int64_t live_bytes;       // while it is open, this plus `filled_bytes` is live
    _Atomic int64_t compact_at_bytes; // worth compacting with this much live or less, or INT64_MIN
    _Atomic int64_t soonest_ms;       // nothing here expires earlier
    int64_t rest_until_ms;            // not to be swept again before this
    struct moment opened;             // or, if it is large, last queued
    struct segment *older, *newer;    // in its queue
    struct segment *next;             // among the dead, idle or unused large segments
    _Atomic uint8_t kind;
    bool queued;
    bool is_allocated, has_object, has_slack; // see heap.h
};

struct queue {
    struct segment **open; // where to find the one being appended to, which joins when it is full
    struct segment *oldest, *newest;
    size_t size_bytes;
};

struct space {
    // Fixed at the start.
    uint8_t *arena;
    size_t arena_bytes;
    size_t budget_bytes;
    size_t segment_bytes;
    size_t page_bytes;
    unsigned segment_shift;
    unsigned ref_shift;       // a record's reference is its offset in the arena, shifted by this
    uint32_t first_large_ref; // or this plus the number of its large segment
    struct segment *segments; // those of the arena, then the large ones
    size_t arena_count;
    size_t large_capacity;
    struct region region; // the arena

    _Alignas(CACHE_LINE_BYTES) struct queue queues[QUEUE_KINDS];
    struct segment *shared_open[QUEUE_KINDS - QUEUE_STRIPED_KINDS];
    struct moment now;
    size_t committed_bytes; // segments in use
    size_t idle_bytes;      // segments not in use that are still resident
    uint32_t *free_stack;   // the arena's free segments; the first `cold_count` are not resident
    size_t free_count;
    size_t cold_count;
    size_t large_count; // how many large segments have ever been used
    struct segment *idle_large, *unused_large;
    size_t object_count;     // and of records with slack
    size_t heap_bytes;       // part of `committed_bytes`
    size_t heap_freed_bytes; // since the allocator last gave its free pages back
    struct grave *digging;   // those of `graves` that are being freed
    bool grew;               // a segment was opened since the cleaner last looked for garbage

    // Set from any thread.
    _Atomic(struct segment *) dead_large;
    _Atomic(struct grave *) graves;
    atomic_bool has_garbage; // a segment may be worth compacting
};

bool space_init(struct space *space, size_t budget_bytes, size_t page_bytes);
void space_free(struct space *space);

// The next ones need no lock.

static inline bool space_is_large(const struct space *space, size_t bytes) {
    return bytes > space->segment_bytes / SPACE_SHARE;
}

static inline size_t space_padded(const struct space *space, size_t bytes) {
    size_t mask = ((size_t)1 << space->ref_shift) - 1;
    return (bytes + mask) & ~mask;
}

static inline struct segment *space_segment_at(const struct space *space, const void *in_arena) {
    return &space->segments[(size_t)((const uint8_t *)in_arena - space->arena) >>
                            space->segment_shift];
}

static inline struct segment *space_segment(const struct space *space, uint32_t ref) {
    if (ref >= space->first_large_ref) {
        return &space->segments[space->arena_count + (ref - space->first_large_ref)];
    }
    return &space->segments[ref >> (space->segment_shift - space->ref_shift)];
}

static inline struct record *space_record(const struct space *space, uint32_t ref) {
    if (__builtin_expect(ref >= space->first_large_ref, 0)) {
        return (struct record *)space_segment(space, ref)->base;
    }
    return (struct record *)(space->arena + ((size_t)ref << space->ref_shift));
}

static inline bool space_segment_is_large(const struct space *space,
                                          const struct segment *segment) {
    return segment >= space->segments + space->arena_count;
}

// What a mapping of `bytes` leaves unused of its last page.
static inline size_t space_page_rest(const struct space *space, size_t bytes) {
    return -bytes & (space->page_bytes - 1);
}

// Whether a large record is to come from the allocator, and not have a mapping. A record of 17 KiB
// would otherwise take a whole page of 64 KiB.
static inline bool space_wastes_page(const struct space *space, size_t bytes) {
    size_t rest_bytes = space_page_rest(space, bytes);
    return rest_bytes > SPACE_SMALL_PAGE_BYTES && rest_bytes > bytes / SPACE_PAGE_WASTE_SHARE;
}

// What a record takes, with its share of the room that is left over at the end of a segment.
static inline size_t space_footprint(const struct space *space, size_t bytes) {
    if (space_is_large(space, bytes)) {
        return bytes + (space_wastes_page(space, bytes) ? CACHE_LINE_BYTES // the allocator's header
                                                        : space_page_rest(space, bytes));
    }
    return space_padded(space, bytes) + (bytes * bytes >> space->segment_shift);
}

static inline bool space_has_object(const struct space *space, uint32_t ref) {
    return ref >= space->first_large_ref && space_segment(space, ref)->has_object;
}

// Whether a record takes more than its own bytes: it has an object, or slack.
static inline bool space_is_charged(const struct space *space, uint32_t ref) {
    return ref >= space->first_large_ref &&
           (space_segment(space, ref)->has_object || space_segment(space, ref)->has_slack);
}

// What a record takes, with its object or its slack.
static inline size_t space_item_bytes(const struct space *space, uint32_t ref) {
    return space_is_charged(space, ref) ? space_segment(space, ref)->size_bytes
                                        : record_bytes(space_record(space, ref));
}

// Whether one more object, and every large record that could fit, would still have a segment.
static inline bool space_can_add_object(const struct space *space) {
    return space->object_count + (space->arena_count + 1) * SPACE_SHARE < space->large_capacity;
}

// The reference of the record at `offset` in a segment.
uint32_t space_ref(const struct space *space, const struct segment *segment, size_t offset);

// Declares bytes of a segment garbage. The caller must not touch them again. Needs no lock.
void space_discard(struct space *space, struct segment *segment, size_t bytes);

// Notes that a record in the segment expires at `expire_ms`, unless that is 0. Needs no lock.
void space_note_expiry(struct segment *segment, int64_t expire_ms);

static inline size_t space_free_bytes(const struct space *space) {
    return space->budget_bytes - space->committed_bytes;
}

// Says whose open segments the functions below are to use: QUEUE_STRIPED_KINDS of them.
void space_use_open(struct space *space, struct segment **open);

// The next three need only the lock that guards an open segment, which may be NULL.
static inline bool segment_has_room(const struct segment *open, size_t bytes) {
    return open && open->size_bytes - open->filled_bytes >= bytes;
}

static inline void *segment_end(const struct segment *open) {
    return open->base + open->filled_bytes;
}

// Unless the space lock is held, write the record's head first, since the sweep may then read it.
static inline void segment_extend(struct segment *open, size_t bytes) {
    prefetch_bytes_to_write(open->base + open->filled_bytes + SPACE_WRITE_AHEAD_BYTES,
                            MIN_OF(bytes + CACHE_LINE_BYTES, (size_t)SPACE_WRITE_AHEAD_BYTES));
    atomic_store_explicit(&open->filled_bytes, open->filled_bytes + bytes, memory_order_release);
}

static inline uint32_t space_ref_at(const struct space *space, const void *in_arena) {
    return (uint32_t)((size_t)((const uint8_t *)in_arena - space->arena) >> space->ref_shift);
}

// How many free bytes it takes to add a record.
size_t space_cost(const struct space *space, enum queue_kind kind, size_t bytes);

// The open segment of a queue, which is a new one if the last had no room. A free one must exist.
struct segment *space_open_for(struct space *space, enum queue_kind kind, size_t bytes);

// Appends to that.
void *space_append(struct space *space, enum queue_kind kind, size_t bytes);

// Finds a place for a record, given its cost is free. Returns false if the system has no memory.
bool space_add_record(struct space *space, enum queue_kind kind, size_t bytes, uint32_t *ref);

// Closes a queue's open segment. Returns false if it has none.
bool space_seal(struct space *space, enum queue_kind kind);

void space_enqueue(struct space *space, struct segment *segment, enum queue_kind kind);
void space_dequeue(struct space *space, struct segment *segment);

// Sends a large segment to the back of a queue.
void space_requeue(struct space *space, struct segment *large, enum queue_kind kind);

// Frees a segment of the arena that is in no queue and has nothing live.
void space_release(struct space *space, struct segment *segment);

// Frees the large segments whose records have gone. Returns whether there were any.
bool space_collect_large(struct space *space);

// Counts free bytes as in use, and gives back idle memory that the limit no longer covers.
void space_commit(struct space *space, size_t bytes);

// Hands out, readies and takes back a large segment that has no memory.
struct segment *space_take_large(struct space *space);
void space_start_segment(const struct space *space, struct segment *segment);
void space_give_large(struct space *space, struct segment *large);

// Gives the system one idle large segment back. Returns false if there is none.
bool space_drop_idle_large(struct space *space);
