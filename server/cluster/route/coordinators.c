// Starts, suspends and resumes coordinators.
#include "server/cluster/route/coordinators.h"

#include "common/util.h"
#include "server/cluster/route/fiber.h"
#include "server/cluster/route/group.h"
#include "server/cluster/route/retries.h"
#include "server/cluster/route/router.h"

enum {
    MOST_RUNNING = 256,
    // A group is in a crowd if CROWD running ones name one of its first CROWD_KEYS keys. Crowds may
    // have only half the places, since they mostly wait for each other.
    CROWD = 4,
    CROWD_KEYS = 8,
    MOST_IN_CROWDS = MOST_RUNNING / 2,
    LOOK_AGAIN_MS = 20,
    MOST_IDLE = 32,
    SLICE_US = 1000,
    TURN_US = 4000,
    WINDOW_OPS = 512,
    ALLOWANCE_BYTES = 16 * 1024,
};

static struct coordinator *coordinator_of(const struct op *op) {
    return CONTAINER_OF(op->flow, struct coordinator, flow);
}

static void op_done(struct op *op) {
    coordinator_of(op)->in_flight--;
}

// Keys are held meanwhile, so it does not wait for the client to read, or for others' memory.
static enum flow_admission admit(struct op *op, size_t size_bytes) {
    struct coordinator *coordinator = coordinator_of(op);
    size_t total_bytes = coordinator->kept_bytes + coordinator->admitted_bytes + size_bytes;
    size_t most_bytes =
        2 * (size_t)OP_MAX_REPLY_BYTES + coordinator->router->turn->config->max_value_bytes;
    struct op *clients = coordinator->op;
    if (total_bytes > most_bytes || !clients ||
        clients->flow->admit(clients, total_bytes) == FLOW_REFUSE) {
        return FLOW_REFUSE;
    }
    coordinator->admitted_bytes += size_bytes;
    return FLOW_ADMIT;
}

static void suspend(struct coordinator *coordinator) {
    if (!coordinator->is_cancelled) {
        fiber_yield(coordinator->fiber);
    }
}

void coordinator_share(struct coordinator *coordinator) {
    if (router_clock_us(coordinator->router) > coordinator->slice_end_us) {
        suspend(coordinator);
    }
}

void coordinator_sleep(struct coordinator *coordinator, int64_t pause_ms) {
    coordinator->wake_ms = coordinator->router->turn->now_ms + pause_ms;
    suspend(coordinator);
}

static void submit_window(struct coordinator *coordinator, struct op *ops, struct op *copies,
                          size_t count) {
    struct op *heads[WINDOW_OPS];
    size_t head_count = 0;
    bool has_room = coordinator->kept_bytes < OP_MAX_REPLY_BYTES;
    for (size_t i = 0; i < count; i++) {
        memcpy(&copies[i], &ops[i], offsetof(struct op, result));
        copies[i].options |= coordinator->is_tracked ? OP_TRACKED : 0;
        copies[i].origin = coordinator->origin;
    }
    for (size_t i = 0; i < count; i += 1 + ops[i].group_rest) {
        copies[i].flow = &coordinator->flow;
        copies[i].limit_bytes = has_room ? ALLOWANCE_BYTES : 0;
        heads[head_count++] = &copies[i];
    }
    coordinator->in_flight = head_count;
    router_submit(coordinator->router, heads, head_count);
    while (coordinator->in_flight && !coordinator->is_cancelled) {
        suspend(coordinator);
    }
}

void coordinator_submit(struct coordinator *coordinator, struct op *ops, size_t count, bool keeps) {
    size_t fetched_bytes = 0;
    for (size_t start = 0, end = 0; start < count; start = end) {
        while (end < count && end - start < WINDOW_OPS) {
            end += 1 + ops[end].group_rest;
        }
        struct op *copies = coordinator->is_cancelled ? NULL : calloc(end - start, sizeof *copies);
        if (copies) {
            coordinator->admitted_bytes = fetched_bytes;
            submit_window(coordinator, ops + start, copies, end - start);
        }
        for (size_t i = start; i < end; i++) {
            op_release(&ops[i]);
            ops[i].result = copies ? copies[i - start].result : (struct op_result){0};
            ops[i].result.status =
                copies && !coordinator->is_cancelled ? ops[i].result.status : OP_UNAVAILABLE;
            fetched_bytes += ops[i].result.value.size;
        }
        free(copies);
        coordinator->kept_bytes += keeps ? fetched_bytes : 0;
        fetched_bytes = keeps ? 0 : fetched_bytes;
        coordinator_share(coordinator);
    }
}

// Adds `step` to the counts of its first keys, and returns the highest of those from before.
static unsigned count_keys(struct coordinators *all, const struct op *op, int step) {
    unsigned most = 0;
    for (size_t i = 0; i <= op->group_rest && i < CROWD_KEYS; i++) {
        uint16_t *count = &all->key_counts[op[i].key.hash % COUNT_OF(all->key_counts)];
        if (op_has_key(&op[i])) {
            most = MAX_OF(most, *count);
            *count = (uint16_t)(*count + step);
        }
    }
    return most;
}

void coordinator_answer(struct coordinator *coordinator) {
    struct op *op = coordinator->op;
    coordinator->op = NULL;
    if (!coordinator->is_cancelled) {
        count_keys(&coordinator->router->coordinators, op, -1);
        router_answered(coordinator->router, op);
    }
}

void coordinators_add(struct router *router, struct op *op) {
    struct coordinators *all = &router->coordinators;
    route_of(op)->next = NULL;
    *(all->waiting ? &route_of(all->last_waiting)->next : &all->waiting) = op;
    all->last_waiting = op;
    all->look_ms = 0;
}

static void body(void *context) {
    retries_run(context);
}

static struct coordinator *take_idle(struct coordinators *all) {
    struct coordinator *coordinator = all->idle;
    if (coordinator) {
        all->idle = coordinator->next;
        all->idle_count--;
        return coordinator;
    }
    struct fiber *fiber = fiber_new();
    if (fiber) {
        coordinator = must_calloc(1, sizeof *coordinator);
        coordinator->fiber = fiber;
    }
    return coordinator;
}

static void retire(struct coordinators *all, struct coordinator *coordinator) {
    if (all->idle_count < MOST_IDLE && !coordinator->is_cancelled) {
        coordinator->next = all->idle;
        all->idle = coordinator;
        all->idle_count++;
    } else {
        fiber_free(coordinator->fiber);
        free(coordinator);
    }
}

static bool is_tracked(const struct op *op) {
    return op->options & OP_TRACKED;
}

// Returns NULL if it has been answered instead.
static struct coordinator *start(struct router *router, struct op *op, bool is_overdue) {
    struct coordinators *all = &router->coordinators;
    struct coordinator *coordinator = is_overdue ? NULL : take_idle(all);
    if (!coordinator) {
        group_set_status(op, is_overdue ? OP_UNAVAILABLE : OP_NO_MEMORY);
        router_answered(router, op);
        return NULL;
    }
    *coordinator = (struct coordinator){.router = router,
                                        .op = op,
                                        .is_in_crowd = count_keys(all, op, 1) >= CROWD,
                                        .is_tracked = group_has(op, is_tracked),
                                        .origin = op->origin,
                                        .fiber = coordinator->fiber,
                                        .flow = {.done = op_done, .admit = admit}};
    fiber_prepare(coordinator->fiber, body, coordinator);
    all->running_count++;
    all->in_crowds += coordinator->is_in_crowd;
    return coordinator;
}

// Adds to the end of the running list, which is `place`.
static void start_waiting(struct router *router, struct coordinator **place) {
    struct coordinators *all = &router->coordinators;
    all->look_ms = router->turn->now_ms + LOOK_AGAIN_MS;
    struct op *last_left = NULL;
    for (struct op **link = &all->waiting, *op; (op = *link);) {
        bool is_overdue = router->turn->now_ms >= router_deadline_ms(router, op);
        if (all->running_count == MOST_RUNNING && !is_overdue) {
            return;
        }
        if (!is_overdue && all->in_crowds >= MOST_IN_CROWDS && count_keys(all, op, 0) >= CROWD) {
            last_left = op;
            link = &route_of(op)->next;
            continue;
        }
        *link = route_of(op)->next;
        all->last_waiting = *link ? all->last_waiting : last_left;
        *place = start(router, op, is_overdue);
        place = *place ? &(*place)->next : place;
    }
}

static struct coordinator **end_of(struct coordinator **place) {
    while (*place) {
        place = &(*place)->next;
    }
    return place;
}

// Those that have had their slice go to the back, so each gets its turn.
bool coordinators_run(struct router *router) {
    struct coordinators *all = &router->coordinators;
    if (!all->running && !all->waiting) {
        return false;
    }
    if (router->turn->now_ms >= all->look_ms) {
        start_waiting(router, end_of(&all->running));
    }
    int64_t now_us = router_clock_us(router);
    int64_t turn_end_us = now_us + TURN_US;
    struct coordinator *served = NULL;
    struct coordinator **served_end = &served;
    bool any_ran = false;
    for (struct coordinator **place = &all->running; *place && now_us < turn_end_us;) {
        struct coordinator *coordinator = *place;
        if (coordinator->in_flight || coordinator->wake_ms > router->turn->now_ms) {
            place = &coordinator->next;
            continue;
        }
        *place = coordinator->next;
        coordinator->next = NULL;
        coordinator->slice_end_us = now_us + SLICE_US;
        if (fiber_resume(coordinator->fiber)) {
            all->running_count--;
            all->in_crowds -= coordinator->is_in_crowd;
            all->look_ms = 0;
            retire(all, coordinator);
        } else {
            *served_end = coordinator;
            served_end = &coordinator->next;
        }
        any_ran = true;
        now_us = router_clock_us(router);
    }
    *end_of(&all->running) = served;
    return any_ran;
}

void coordinators_schedule(struct router *router) {
    const struct coordinators *all = &router->coordinators;
    struct turn *turn = router->turn;
    if (all->waiting) {
        turn_due(turn, MAX_OF(all->look_ms, turn->now_ms));
    }
    for (const struct coordinator *each = all->running; each; each = each->next) {
        if (!each->in_flight) {
            turn_due(turn, MAX_OF(each->wake_ms, turn->now_ms));
        }
    }
}

void coordinators_free(struct router *router) {
    struct coordinators *all = &router->coordinators;
    *end_of(&all->running) = all->idle;
    for (struct coordinator *each = all->running, *next; each; each = next) {
        next = each->next;
        each->is_cancelled = true;
        if (all->running_count) {
            all->running_count--;
            fiber_resume(each->fiber); // it unwinds, and frees what it has
        }
        retire(all, each);
    }
}
