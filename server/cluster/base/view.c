// Makes and counts views.
#include "server/cluster/base/view.h"

#include "common/rng.h"
#include "common/util.h"

#include <assert.h>
#include <stdlib.h>

static int compare_names(const void *a, const void *b) {
    return strcmp(((const struct member *)a)->name, ((const struct member *)b)->name);
}

static struct ring *ring_of(const struct view *view, struct ring_shape shape) {
    struct ring_node *nodes = calloc(view->count, sizeof *nodes);
    if (!nodes) {
        return NULL;
    }
    for (unsigned i = 0; i < view->count; i++) {
        const struct member *member = &view->members[i];
        nodes[i] = (struct ring_node){member->name, member->zone,
                                      member_is_on_ring(member) ? member->weight : 0};
    }
    struct ring *ring = ring_new(nodes, view->count, shape);
    free(nodes);
    return ring;
}

uint64_t member_checksum(const struct member *member) {
    struct rng mixer = {member->id};
    mixer.state = rng_next(&mixer) + ((uint64_t)member->stall_epoch << 1 | member->leaving);
    return rng_next(&mixer);
}

static bool same_ring(const struct view *a, const struct view *b) {
    bool same = a->count == b->count && a->copies == b->copies;
    for (unsigned i = 0; same && i < a->count; i++) {
        same = a->members[i].id == b->members[i].id &&
               member_is_on_ring(&a->members[i]) == member_is_on_ring(&b->members[i]);
    }
    return same;
}

struct view *view_new(const struct member *members, unsigned count, uint64_t self_id,
                      struct ring_shape shape) {
    return view_after(NULL, members, count, self_id, shape);
}

// An overloaded machine raises stall epochs, and building a ring for each would add to the
// overload.
struct view *view_after(struct view *last, const struct member *members, unsigned count,
                        uint64_t self_id, struct ring_shape shape) {
    struct view *view = malloc(sizeof *view + count * sizeof *members);
    if (!view) {
        return NULL;
    }
    atomic_init(&view->references, 1);
    view->count = count;
    memcpy(view->members, members, count * sizeof *members);
    qsort(view->members, count, sizeof *members, compare_names);
    int self = view_find(view, self_id);
    assert(self >= 0);
    view->self = (unsigned)self;
    view->checksum = 0;
    for (unsigned i = 0; i < count; i++) {
        view->checksum += member_checksum(&members[i]);
        shape.copies = MAX_OF(shape.copies, members[i].copies);
    }
    view->copies = shape.copies;
    view->lender = NULL;
    view->silent_losses = view->deaths = view->missing = 0;
    if (last && same_ring(last, view)) {
        view->lender = view_retain(last->lender ? last->lender : last);
    }
    view->ring = view->lender ? view->lender->ring : ring_of(view, shape);
    if (!view->ring) {
        free(view);
        return NULL;
    }
    return view;
}

struct view *view_retain(struct view *view) {
    atomic_fetch_add_explicit(&view->references, 1, memory_order_relaxed);
    return view;
}

void view_release(struct view *view) {
    while (view && atomic_fetch_sub_explicit(&view->references, 1, memory_order_acq_rel) == 1) {
        struct view *lender = view->lender;
        ring_free(lender ? NULL : view->ring);
        free(view);
        view = lender;
    }
}

int view_find(const struct view *view, uint64_t id) {
    for (unsigned i = 0; i < view->count; i++) {
        if (view->members[i].id == id) {
            return (int)i;
        }
    }
    return -1;
}

const char *member_state_name(enum member_state state) {
    static const char *const names[] = {
        [MEMBER_ALIVE] = "alive", [MEMBER_SUSPECT] = "suspect",     [MEMBER_DEAD] = "dead",
        [MEMBER_LEFT] = "left",   [MEMBER_SET_ASIDE] = "set_aside",
    };
    return names[state];
}

const char *member_change_name(enum member_change change) {
    static const char *const names[] = {
        [CHANGE_JOINED] = "joined",       [CHANGE_SUSPECTED] = "suspected",
        [CHANGE_CLEARED] = "cleared",     [CHANGE_DIED] = "died",
        [CHANGE_RETURNED] = "returned",   [CHANGE_STALLED] = "stalled",
        [CHANGE_LEAVING] = "leaving",     [CHANGE_LEFT] = "left",
        [CHANGE_SET_ASIDE] = "set_aside",
    };
    return names[change];
}

static const struct {
    const char *name, *text;
} REASONS[ASIDE_REASONS] = {
    [ASIDE_NONE] = {"none", "it is well"},
    [ASIDE_STUCK_THREAD] = {"stuck_thread", "one of its worker threads has stopped"},
    [ASIDE_NO_LINKS] = {"no_links",
                        "it answers probes, but has no TCP link to its peers: allow TCP "
                        "on the peer port, in both directions, and check the MTU"},
    [ASIDE_STUCK_LINKS] = {"stuck_links",
                           "its links to peers connect, but data does not get through: "
                           "check the MTU, and look for lost packets"},
    [ASIDE_SLOW] = {"slow", "it keeps its peers waiting: look for pauses, a lack of CPU, swapping "
                            "or lost packets"},
    [ASIDE_FLAPPING] = {"flapping", "it keeps failing and coming back"},
};

const char *aside_reason_name(enum aside_reason reason) {
    return REASONS[reason].name;
}

const char *aside_reason_text(enum aside_reason reason) {
    return REASONS[reason].text;
}
