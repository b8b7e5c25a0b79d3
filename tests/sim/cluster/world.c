// The event queue.
#include "tests/sim/cluster/world.h"

#include "common/util.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

// More events than this in one millisecond mean that a thread never goes to sleep.
enum {
    SPIN_LIMIT = 200000
};

struct event {
    int64_t at_ms;
    uint64_t number;
    event_handler *handler;
    void *subject;
};

struct allocation {
    struct allocation *next, **place;
    max_align_t memory[];
};

void *world_allocate(struct world *world, size_t size) {
    struct allocation *allocation = must_calloc(1, sizeof *allocation + size);
    allocation->next = world->allocations;
    allocation->place = &world->allocations;
    if (allocation->next) {
        allocation->next->place = &allocation->next;
    }
    world->allocations = allocation;
    return allocation->memory;
}

void world_release(void *memory) {
    struct allocation *allocation = CONTAINER_OF(memory, struct allocation, memory);
    *allocation->place = allocation->next;
    if (allocation->next) {
        allocation->next->place = allocation->place;
    }
    free(allocation);
}

static bool earlier(const struct event *a, const struct event *b) {
    return a->at_ms != b->at_ms ? a->at_ms < b->at_ms : a->number < b->number;
}

void world_after(struct world *world, int64_t delay_ms, event_handler *handler, void *subject) {
    if (world->event_count == world->event_capacity) {
        world->event_capacity = 2 * world->event_capacity + 64;
        world->events = must_realloc(world->events, world->event_capacity * sizeof(struct event));
    }
    struct event event = {world->now_ms + delay_ms, world->events_made++, handler, subject};
    size_t at = world->event_count++;
    for (; at && earlier(&event, &world->events[(at - 1) / 2]); at = (at - 1) / 2) {
        world->events[at] = world->events[(at - 1) / 2];
    }
    world->events[at] = event;
}

static struct event pop(struct world *world) {
    struct event *events = world->events;
    struct event first = events[0];
    struct event last = events[--world->event_count];
    size_t at = 0;
    for (size_t child = 1; child < world->event_count; at = child, child = 2 * at + 1) {
        child += child + 1 < world->event_count && earlier(&events[child + 1], &events[child]);
        if (!earlier(&events[child], &last)) {
            break;
        }
        events[at] = events[child];
    }
    events[at] = last;
    return first;
}

void world_run(struct world *world, int64_t duration_ms) {
    int64_t end_ms = world->now_ms + duration_ms;
    for (unsigned spins = 0;
         world->event_count && world->events[0].at_ms <= end_ms && !*world->violation;) {
        struct event event = pop(world);
        spins = event.at_ms == world->now_ms ? spins + 1 : 0;
        if (spins > SPIN_LIMIT) {
            world_violation(world, "stuck: the cluster is busy and time does not pass");
        }
        world->now_ms = event.at_ms;
        event.handler(world, event.subject);
    }
    world->now_ms = end_ms;
}

void world_free(struct world *world) {
    for (struct allocation *each = world->allocations, *next; each; each = next) {
        next = each->next;
        free(each);
    }
    for (unsigned host = 0; host < world->host_count; host++) {
        buf_free(&world->hosts[host].save);
    }
    free(world->events);
}

int64_t world_between(struct world *world, int64_t least, int64_t most) {
    return least + (int64_t)rng_below(&world->rng, (uint64_t)(most - least + 1));
}

bool world_chance(struct world *world, unsigned percent) {
    return rng_below(&world->rng, 100) < percent;
}

void world_trace(const struct world *world, const char *format, ...) {
    if (!world->trace) {
        return;
    }
    va_list arguments;
    va_start(arguments, format);
    printf("%7" PRId64 "  ", world->now_ms);
    vprintf(format, arguments);
    putchar('\n');
    va_end(arguments);
}

void world_violation(struct world *world, const char *format, ...) {
    if (*world->violation) {
        return;
    }
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(world->violation, sizeof world->violation, format, arguments);
    va_end(arguments);
    world_trace(world, "%s", world->violation);
}
