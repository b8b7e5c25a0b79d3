// Charges allocations to the limit, and frees dead objects a little at a time.
#include "server/store/heap.h"

#include "common/util.h"

enum {
    SLACK_SHARE = 32,
    GROWTH_SHARE = 4,
    MOST_SLACK_BYTES = 32 * 1024,
    FREE_STEP_BYTES = 128 * 1024,
    TRIM_SHARE = 32, // of the memory
};

struct grave {
    struct grave *next;
    struct object *object;
    size_t charged_bytes;
};

size_t heap_charge_for(size_t bytes) {
    bytes += sizeof(struct segment);
    return MAX_OF(bytes + MIN_OF(bytes / SLACK_SHARE, (size_t)MOST_SLACK_BYTES),
                  (size_t)SPACE_LEAST_OBJECT_BYTES);
}

bool heap_charge_suits(size_t charged_bytes, size_t bytes) {
    return charged_bytes >= bytes + sizeof(struct segment) &&
           charged_bytes <= heap_charge_for(heap_charge_for(bytes));
}

void heap_charge(struct space *space, int64_t bytes) {
    if (bytes > 0) {
        space_commit(space, (size_t)bytes);
    } else {
        space->committed_bytes -= (size_t)-bytes;
        space->heap_freed_bytes += (size_t)-bytes;
    }
    space->heap_bytes += (size_t)bytes;
}

bool heap_add_record(struct space *space, enum queue_kind kind, size_t record_bytes,
                     size_t charged_bytes, uint32_t *ref) {
    uint8_t *base = malloc(record_bytes);
    if (!base) {
        return false;
    }
    struct segment *segment = space_take_large(space);
    segment->base = base;
    segment->is_allocated = true;
    segment->size_bytes = charged_bytes;
    segment->filled_bytes = record_bytes;
    heap_charge(space, (int64_t)charged_bytes);
    space_start_segment(space, segment);
    space_enqueue(space, segment, kind);
    *ref = space_ref(space, segment, 0);
    return true;
}

bool heap_add_object(struct space *space, enum queue_kind kind, size_t record_bytes,
                     size_t charged_bytes, uint32_t *ref) {
    if (!space_can_add_object(space) ||
        !heap_add_record(space, kind, record_bytes, charged_bytes, ref)) {
        return false;
    }
    struct segment *segment = space_segment(space, *ref);
    memset(segment->base, 0, record_bytes);
    segment->has_object = true;
    space->object_count++;
    return true;
}

// With slack in proportion, each byte that is appended is copied only a few times.
size_t heap_charge_for_growing(const struct space *space, size_t record_bytes) {
    return sizeof(struct segment) + record_bytes +
           MIN_OF(record_bytes / GROWTH_SHARE, space->segment_bytes);
}

bool heap_add_growing(struct space *space, enum queue_kind kind, size_t record_bytes,
                      size_t charged_bytes, uint32_t *ref) {
    if (!space_can_add_object(space) ||
        !heap_add_record(space, kind, charged_bytes - sizeof(struct segment), charged_bytes, ref)) {
        return false;
    }
    struct segment *segment = space_segment(space, *ref);
    segment->filled_bytes = record_bytes;
    segment->has_slack = true;
    space->object_count++;
    return true;
}

static void free_segment(struct space *space, struct segment *dead) {
    free(dead->base);
    space->object_count -= dead->has_object || dead->has_slack;
    dead->is_allocated = dead->has_object = dead->has_slack = false;
    dead->filled_bytes = 0;
    space_give_large(space, dead);
}

void heap_free_record(struct space *space, struct segment *dead) {
    heap_charge(space, -(int64_t)dead->size_bytes);
    free_segment(space, dead);
}

void heap_release(struct space *space, struct segment *dead) {
    heap_bury(space, record_object((struct record *)dead->base), dead->size_bytes);
    free_segment(space, dead);
}

void heap_bury(struct space *space, struct object *object, size_t charged_bytes) {
    struct grave *grave = must_calloc(1, sizeof *grave);
    *grave = (struct grave){atomic_load(&space->graves), object, charged_bytes};
    while (!atomic_compare_exchange_weak(&space->graves, &grave->next, grave)) {
    }
}

size_t heap_free_some(struct space *space) {
    if (!space->digging && atomic_load_explicit(&space->graves, memory_order_relaxed)) {
        space->digging = atomic_exchange(&space->graves, NULL);
    }
    struct grave *grave = space->digging;
    if (!grave) {
        return 0;
    }
    size_t step_bytes =
        MIN_OF(object_bytes(grave->object) + sizeof *grave, (size_t)FREE_STEP_BYTES);
    bool is_gone = object_free_some(grave->object, FREE_STEP_BYTES);
    size_t left_bytes = is_gone ? 0 : MIN_OF(object_bytes(grave->object), grave->charged_bytes);
    heap_charge(space, (int64_t)left_bytes - (int64_t)grave->charged_bytes);
    grave->charged_bytes = left_bytes;
    if (is_gone) {
        space->digging = grave->next;
        free(grave);
    }
    return step_bytes;
}

bool heap_wants_trim(struct space *space) {
    if (space->heap_freed_bytes <= space->budget_bytes / TRIM_SHARE) {
        return false;
    }
    space->heap_freed_bytes = 0;
    return true;
}
