// Hands out segments, and keeps the resident ones within the limit.
#include "server/store/space.h"

#include "common/util.h"
#include "server/store/heap.h"

#include <assert.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    KIB = 1024,
    MIB = 1024 * KIB,
    MIN_SEGMENTS = 16,
    MOST_OBJECTS = 1 << 26,
};

// A few segments are always free, so there should be many. But a segment bounds the size of a
// record that needs no mapping, and a process may have only about 65,000 mappings.
static unsigned choose_segment_shift(size_t budget_bytes, size_t page_bytes) {
    size_t bytes = MAX_OF(MIN_OF(budget_bytes / 24, 128 * (size_t)KIB), page_bytes);
    bytes = MAX_OF(bytes, MIN_OF(budget_bytes / 192, (size_t)MIB));
    bytes = MAX_OF(bytes, budget_bytes / 3072);
    return 63 - (unsigned)__builtin_clzll(bytes);
}

bool space_init(struct space *space, size_t budget_bytes, size_t page_bytes) {
    space->page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    assert(page_bytes % space->page_bytes == 0);
    space->page_bytes = MAX_OF(space->page_bytes, page_bytes);
    space->segment_shift = choose_segment_shift(budget_bytes, space->page_bytes);
    space->segment_bytes = (size_t)1 << space->segment_shift;
    space->budget_bytes = MAX_OF(budget_bytes, MIN_SEGMENTS * space->segment_bytes);
    space->arena_count = space->budget_bytes >> space->segment_shift;
    space->arena_bytes = space->arena_count << space->segment_shift;
    space->large_capacity =
        (space->arena_count + 1) * SPACE_SHARE +
        MIN_OF(space->budget_bytes / SPACE_LEAST_OBJECT_BYTES, (size_t)MOST_OBJECTS);
    space->first_large_ref = (uint32_t)(UINT32_MAX - space->large_capacity);
    while (space->arena_bytes >> space->ref_shift > space->first_large_ref) {
        space->ref_shift++;
    }
    space->segments = calloc(space->arena_count + space->large_capacity, sizeof *space->segments);
    space->free_stack = calloc(space->arena_count, sizeof *space->free_stack);
    if (!space->segments || !space->free_stack ||
        !region_map(&space->region, space->arena_bytes, space->page_bytes)) {
        return false;
    }
    space->arena = space->region.base;
    // The lowest go out first, so that a store with few items touches few huge pages.
    for (size_t i = 0; i < space->arena_count; i++) {
        space->free_stack[i] = (uint32_t)(space->arena_count - 1 - i);
    }
    space->free_count = space->cold_count = space->arena_count;
    return true;
}

void space_free(struct space *space) {
    for (size_t i = 0; i < space->large_count; i++) {
        struct segment *large = &space->segments[space->arena_count + i];
        if (large->has_object) {
            heap_release(space, large);
        } else if (large->is_allocated) {
            heap_free_record(space, large);
        } else if (large->base) {
            system_pages_unmap(large->base, large->size_bytes);
        }
    }
    while (heap_free_some(space)) {
    }
    region_unmap(&space->region);
    free(space->free_stack);
    free(space->segments);
}

uint32_t space_ref(const struct space *space, const struct segment *segment, size_t offset) {
    size_t number = (size_t)(segment - space->segments);
    if (number >= space->arena_count) {
        return (uint32_t)(space->first_large_ref + number - space->arena_count);
    }
    return (uint32_t)(((number << space->segment_shift) + offset) >> space->ref_shift);
}

void space_discard(struct space *space, struct segment *segment, size_t bytes) {
    if (space_segment_is_large(space, segment)) {
        segment->next = atomic_load(&space->dead_large);
        while (!atomic_compare_exchange_weak(&space->dead_large, &segment->next, segment)) {
        }
        return;
    }
    int64_t live_bytes = atomic_fetch_sub(&segment->live_bytes, (int64_t)bytes) - (int64_t)bytes;
    if (live_bytes <= atomic_load(&segment->compact_at_bytes) && !space->has_garbage) {
        space->has_garbage = true;
    }
}

void space_note_expiry(struct segment *segment, int64_t expire_ms) {
    int64_t soonest_ms = atomic_load_explicit(&segment->soonest_ms, memory_order_relaxed);
    while (expire_ms && expire_ms < soonest_ms &&
           !atomic_compare_exchange_weak(&segment->soonest_ms, &soonest_ms, expire_ms)) {
    }
}

void space_enqueue(struct space *space, struct segment *segment, enum queue_kind kind) {
    struct queue *queue = &space->queues[kind];
    segment->kind = (uint8_t)kind;
    segment->queued = true;
    segment->older = queue->newest;
    segment->newer = NULL;
    *(queue->newest ? &queue->newest->newer : &queue->oldest) = segment;
    queue->newest = segment;
    queue->size_bytes += segment->size_bytes;
}

void space_dequeue(struct space *space, struct segment *segment) {
    struct queue *queue = &space->queues[segment->kind];
    *(segment->older ? &segment->older->newer : &queue->oldest) = segment->newer;
    *(segment->newer ? &segment->newer->older : &queue->newest) = segment->older;
    queue->size_bytes -= segment->size_bytes;
    segment->queued = false;
    segment->compact_at_bytes = INT64_MIN;
}

void space_requeue(struct space *space, struct segment *large, enum queue_kind kind) {
    space_dequeue(space, large);
    large->opened = space->now;
    space_enqueue(space, large, kind);
}

bool space_drop_idle_large(struct space *space) {
    struct segment *idle = space->idle_large;
    if (!idle) {
        return false;
    }
    space->idle_large = idle->next;
    system_pages_unmap(idle->base, idle->size_bytes);
    space->idle_bytes -= idle->size_bytes;
    space_give_large(space, idle);
    return true;
}

void space_give_large(struct space *space, struct segment *large) {
    large->base = NULL;
    large->next = space->unused_large;
    space->unused_large = large;
}

struct segment *space_take_large(struct space *space) {
    struct segment *large = space->unused_large;
    if (large) {
        space->unused_large = large->next;
        return large;
    }
    assert(space->large_count < space->large_capacity);
    return &space->segments[space->arena_count + space->large_count++];
}

static void drop_free_segment(struct space *space) {
    assert(space->cold_count < space->free_count);
    struct segment *segment = &space->segments[space->free_stack[space->cold_count++]];
    region_give_back(&space->region, segment->base, segment->size_bytes);
    space->idle_bytes -= segment->size_bytes;
}

void space_commit(struct space *space, size_t bytes) {
    assert(bytes <= space_free_bytes(space));
    space->committed_bytes += bytes;
    while (space->idle_bytes > space_free_bytes(space)) {
        if (!space_drop_idle_large(space)) {
            drop_free_segment(space);
        }
    }
}

void space_start_segment(const struct space *space, struct segment *segment) {
    segment->opened = space->now;
    segment->soonest_ms = INT64_MAX;
    segment->rest_until_ms = INT64_MIN;
    segment->compact_at_bytes = INT64_MIN;
}

bool space_seal(struct space *space, enum queue_kind kind) {
    struct segment *open = *space->queues[kind].open;
    if (!open) {
        return false;
    }
    *space->queues[kind].open = NULL;
    open->live_bytes += (int64_t)open->filled_bytes;
    space_enqueue(space, open, kind);
    int64_t threshold = (int64_t)open->filled_bytes - (int64_t)(open->size_bytes / SPACE_SHARE);
    open->compact_at_bytes = MAX_OF(threshold, 0);
    space->has_garbage = true;
    return true;
}

static void open_segment(struct space *space, enum queue_kind kind) {
    assert(space->free_count > 0);
    size_t number = space->free_stack[--space->free_count];
    if (space->cold_count > space->free_count) {
        space->cold_count--;
    } else {
        space->idle_bytes -= space->segment_bytes;
    }
    struct segment *segment = &space->segments[number];
    segment->base = space->arena + (number << space->segment_shift);
    segment->size_bytes = space->segment_bytes;
    segment->kind = (uint8_t)kind;
    space_commit(space, segment->size_bytes);
    space_start_segment(space, segment);
    *space->queues[kind].open = segment;
    space->grew = true;
}

void space_use_open(struct space *space, struct segment **open) {
    for (unsigned kind = 0; kind < QUEUE_KINDS; kind++) {
        space->queues[kind].open = kind < QUEUE_STRIPED_KINDS
                                       ? &open[kind]
                                       : &space->shared_open[kind - QUEUE_STRIPED_KINDS];
    }
}

size_t space_cost(const struct space *space, enum queue_kind kind, size_t bytes) {
    if (space_is_large(space, bytes)) {
        return space_footprint(space, bytes);
    }
    return segment_has_room(*space->queues[kind].open, bytes) ? 0 : space->segment_bytes;
}

struct segment *space_open_for(struct space *space, enum queue_kind kind, size_t bytes) {
    if (!segment_has_room(*space->queues[kind].open, bytes)) {
        space_seal(space, kind);
        open_segment(space, kind);
    }
    return *space->queues[kind].open;
}

void *space_append(struct space *space, enum queue_kind kind, size_t bytes) {
    struct segment *open = space_open_for(space, kind, bytes);
    void *at = segment_end(open);
    segment_extend(open, bytes);
    return at;
}

// Resizing an idle mapping keeps its pages, which saves a fault for each.
static struct segment *reuse_large(struct space *space, size_t size_bytes) {
    struct segment *idle = space->idle_large;
    if (!idle) {
        return NULL;
    }
    void *base = system_pages_resize(idle->base, idle->size_bytes, size_bytes);
    if (!base) {
        return NULL;
    }
    space->idle_large = idle->next;
    space->idle_bytes -= idle->size_bytes;
    idle->base = base;
    return idle;
}

static struct segment *map_large(struct space *space, size_t size_bytes) {
    space_drop_idle_large(space);
    void *base = system_pages_map(size_bytes);
    if (!base) {
        return NULL;
    }
    struct segment *large = space_take_large(space);
    large->base = base;
    return large;
}

bool space_add_record(struct space *space, enum queue_kind kind, size_t bytes, uint32_t *ref) {
    if (!space_is_large(space, bytes)) {
        *ref = space_ref_at(space, space_append(space, kind, bytes));
        return true;
    }
    size_t size_bytes = space_cost(space, kind, bytes);
    if (space_wastes_page(space, bytes)) {
        return heap_add_record(space, kind, bytes, size_bytes, ref);
    }
    struct segment *large = reuse_large(space, size_bytes);
    large = large ? large : map_large(space, size_bytes);
    if (!large) {
        return false;
    }
    large->size_bytes = size_bytes;
    large->filled_bytes = bytes;
    space_commit(space, size_bytes);
    space_start_segment(space, large);
    space_enqueue(space, large, kind);
    *ref = space_ref(space, large, 0);
    return true;
}

static void make_idle(struct space *space, struct segment *segment) {
    segment->filled_bytes = 0;
    space->committed_bytes -= segment->size_bytes;
    space->idle_bytes += segment->size_bytes;
}

void space_release(struct space *space, struct segment *segment) {
    make_idle(space, segment);
    space->free_stack[space->free_count++] = (uint32_t)(segment - space->segments);
}

bool space_collect_large(struct space *space) {
    if (!atomic_load_explicit(&space->dead_large, memory_order_relaxed)) {
        return false;
    }
    struct segment *dead = atomic_exchange(&space->dead_large, NULL);
    while (dead) {
        struct segment *next = dead->next;
        space_dequeue(space, dead);
        if (dead->has_object) {
            heap_release(space, dead);
        } else if (dead->is_allocated) {
            heap_free_record(space, dead);
        } else {
            make_idle(space, dead);
            dead->next = space->idle_large;
            space->idle_large = dead;
        }
        dead = next;
    }
    return true;
}
