// Judges the reads of one key. Its value and its expiry are two registers: a set or a delete writes
// both, and a touch only the second.
#include "deploy/ringctl/chaos/history.h"

#include "common/util.h"

#include <stdlib.h>

enum part {
    VALUE,
    EXPIRY,
    PARTS,
};

// From when reads must no longer see a write.
struct overwritten {
    int64_t for_all_us;
    // If it was overwritten during a partition: for each side. The other sides may see it until
    // that fault's window ends.
    int64_t for_side_us[CHECKER_SIDES + 1];
    size_t window;
};

struct write {
    enum operation_kind kind;
    uint64_t value;
    int64_t ttl_ms;
    unsigned node;
    int64_t start_us, end_us; // it ends NEVER until it is acknowledged
    struct overwritten parts[PARTS];
};

static void add_write(struct history *history, struct write write) {
    struct overwritten not_overwritten = {NEVER, {NEVER, NEVER, NEVER, NEVER}, SIZE_MAX};
    write.parts[VALUE] = write.parts[EXPIRY] = not_overwritten;
    if (write.kind == OPERATION_TOUCH) {
        write.parts[VALUE].for_all_us = 0;
    }
    if (history->count == history->capacity) {
        history->capacity = MAX_OF(4, history->capacity * 2);
        history->writes = must_realloc(history->writes, history->capacity * sizeof write);
    }
    history->writes[history->count++] = write;
}

void history_begin(struct history *history, struct operation *op) {
    if (!history->capacity) {
        add_write(history,
                  (struct write){.kind = OPERATION_DELETE}); // the key's absence at the start
    }
    op->secured_us = history->secured_us;
    if (op->kind == OPERATION_GET) {
        history->reads_in_flight++;
        return;
    }
    history->writes_in_flight++;
    add_write(history, (struct write){op->kind, op->value, op->ttl_ms, op->node, op->start_us,
                                      .end_us = NEVER});
}

// When a write was first overwritten, on any side.
static int64_t first_overwritten_us(const struct overwritten *part) {
    int64_t first_us = part->for_all_us;
    for (int side = 0; side <= CHECKER_SIDES; side++) {
        first_us = MIN_OF(first_us, part->for_side_us[side]);
    }
    return first_us;
}

// Whether a read through `node` that began at `start_us` may not see this part of a write.
static bool is_hidden(const struct overwritten *part, const struct fault_windows *windows,
                      unsigned node, int64_t start_us) {
    if (part->window == SIZE_MAX || start_us > windows->all[part->window].until_us) {
        return first_overwritten_us(part) < start_us;
    }
    unsigned side = windows->all[part->window].sides[node];
    return MIN_OF(part->for_all_us, part->for_side_us[side]) < start_us;
}

// Records that `newer` was acknowledged, and had begun after `older` was.
static void overwrite(struct write *older, const struct write *newer,
                      const struct fault_windows *windows) {
    size_t during = SIZE_MAX;
    for (size_t i = windows->count; i-- > 0 && windows->all[i].until_us >= newer->start_us;) {
        const struct fault_window *window = &windows->all[i];
        if (!window->diverges) {
            continue;
        }
        if (fault_window_overlaps(window, older->start_us, older->end_us) &&
            window->sides[older->node] != window->sides[newer->node]) {
            return; // written on both sides: either may win
        }
        during = during == SIZE_MAX ? i : during;
    }
    for (int i = newer->kind == OPERATION_TOUCH ? EXPIRY : VALUE; i < PARTS; i++) {
        struct overwritten *part = &older->parts[i];
        if (during == SIZE_MAX) {
            part->for_all_us = MIN_OF(part->for_all_us, newer->end_us);
        } else if (part->window == SIZE_MAX || part->window == during) {
            int64_t *for_side_us = &part->for_side_us[windows->all[during].sides[newer->node]];
            *for_side_us = MIN_OF(*for_side_us, newer->end_us);
            part->window = during;
        }
    }
}

// Whether a write that began at `start_us`, and ends now, may have reached only one side.
static bool during_divergence(const struct fault_windows *windows, int64_t start_us) {
    const struct fault_window *last = windows->count ? &windows->all[windows->count - 1] : NULL;
    return last && last->diverges && last->until_us >= start_us;
}

static void end_write(struct history *history, const struct fault_windows *windows,
                      const struct operation *op, int64_t now_us) {
    history->writes_in_flight--;
    history->last_write_us = now_us;
    struct write *write = history->writes;
    while (write->value != op->value) {
        write++;
    }
    bool missed = op->outcome == OPERATION_MISS && op->kind == OPERATION_TOUCH;
    if (missed && during_divergence(windows, op->start_us)) {
        write->end_us = now_us; // it may have run on the other side first, and found the key there
    } else if (missed || op->outcome == OPERATION_FAILED) {
        *write = history->writes[--history->count];
    } else if (op->outcome != OPERATION_UNKNOWN) {
        write->end_us = now_us;
        for (size_t i = 0; i < history->count; i++) {
            if (history->writes[i].end_us < write->start_us) {
                overwrite(&history->writes[i], write, windows);
            }
        }
        if (op->kind == OPERATION_SET && !during_divergence(windows, op->start_us)) {
            history->secured_us = MAX_OF(history->secured_us, op->start_us);
        }
    }
}

// Whether `write` could have left what `read`, which ended at `now_us`, found in `part`.
static bool explains(const struct write *write, enum part part, const struct operation *read,
                     int64_t now_us) {
    int64_t ttl_us = write->ttl_ms * 1000;
    int64_t earliest_expiry_us = write->start_us + ttl_us - CHECKER_EXPIRY_SLACK_US;
    if (read->outcome == OPERATION_MISS) {
        return write->kind == OPERATION_DELETE || (ttl_us && earliest_expiry_us <= now_us);
    }
    if (write->kind == OPERATION_DELETE || part == VALUE) {
        return write->kind == OPERATION_SET && write->value == read->value;
    }
    if (!ttl_us || !read->ttl_ms) {
        return write->ttl_ms == read->ttl_ms;
    }
    int64_t left_us = read->ttl_ms * 1000;
    int64_t latest_expiry_us = MIN_OF(write->end_us, now_us) + ttl_us + CHECKER_EXPIRY_SLACK_US;
    return now_us + left_us >= earliest_expiry_us && read->start_us + left_us <= latest_expiry_us;
}

static enum finding judge_part(const struct history *history, const struct fault_windows *windows,
                               enum part part, const struct operation *read, int64_t now_us) {
    enum finding finding = FINDING_STALE;
    for (size_t i = 0; i < history->count; i++) {
        const struct write *write = &history->writes[i];
        if (explains(write, part, read, now_us) &&
            !is_hidden(&write->parts[part], windows, read->node, read->start_us)) {
            if (first_overwritten_us(&write->parts[part]) >= read->start_us) {
                return FINDING_NONE;
            }
            finding = FINDING_ALLOWED_STALE;
        }
    }
    return finding;
}

bool history_may_expire(const struct history *history, const struct fault_windows *windows,
                        const struct operation *read) {
    for (size_t i = 0; i < history->count; i++) {
        const struct write *write = &history->writes[i];
        if (write->ttl_ms &&
            !is_hidden(&write->parts[EXPIRY], windows, read->node, read->start_us)) {
            return true;
        }
    }
    return false;
}

// Whether a fault allows a miss that no delete or expiry explains. It does if every copy may have
// failed, if the reader's side of a partition may lack the key, or if the key was written since a
// partition began and the sides have met again.
static bool may_have_forgotten(const struct history *history, const struct fault_windows *windows,
                               const struct operation *read, int64_t now_us) {
    // A set that began after a fault window makes the key safe from it.
    for (size_t i = windows->count; i-- > 0 && windows->all[i].until_us >= read->secured_us;) {
        const struct fault_window *window = &windows->all[i];
        bool out_of_reach = fault_window_overlaps(window, read->start_us, now_us) &&
                            !window->whole[window->sides[read->node]];
        bool written = history->writes_in_flight || history->last_write_us >= window->start_us;
        if (window->loses_keys || out_of_reach || (written && now_us >= window->recovered_us)) {
            return true;
        }
    }
    return fault_windows_merge_held_up(windows, read->start_us, now_us);
}

static enum finding judge_read(const struct history *history, const struct fault_windows *windows,
                               const struct operation *read, int64_t now_us) {
    if (read->outcome != OPERATION_DONE && read->outcome != OPERATION_MISS) {
        return FINDING_NONE;
    }
    enum finding expiry = judge_part(history, windows, EXPIRY, read, now_us);
    if (read->outcome == OPERATION_MISS) {
        if (expiry != FINDING_STALE) {
            return expiry == FINDING_NONE ? FINDING_NONE : FINDING_ALLOWED_MISS;
        }
        return may_have_forgotten(history, windows, read, now_us) ? FINDING_ALLOWED_MISS
                                                                  : FINDING_LOST;
    }
    enum finding value = judge_part(history, windows, VALUE, read, now_us);
    return value == FINDING_NONE || expiry == FINDING_STALE ? expiry : value;
}

static bool is_hidden_from_all(const struct overwritten *part, const struct fault_windows *windows,
                               int64_t now_us) {
    bool window_ended = part->window == SIZE_MAX || now_us > windows->all[part->window].until_us;
    return (window_ended ? first_overwritten_us(part) : part->for_all_us) < now_us;
}

static void forget_hidden(struct history *history, const struct fault_windows *windows,
                          int64_t now_us) {
    for (size_t i = history->count; i-- > 0;) {
        struct write *write = &history->writes[i];
        if (is_hidden_from_all(&write->parts[VALUE], windows, now_us) &&
            is_hidden_from_all(&write->parts[EXPIRY], windows, now_us)) {
            *write = history->writes[--history->count];
        }
    }
}

enum finding history_end(struct history *history, const struct fault_windows *windows,
                         const struct operation *op, int64_t now_us) {
    enum finding finding = FINDING_NONE;
    if (op->kind == OPERATION_GET) {
        finding = judge_read(history, windows, op, now_us);
        history->reads_in_flight--;
    } else {
        end_write(history, windows, op, now_us);
    }
    if (!history->reads_in_flight) {
        forget_hidden(history, windows, now_us);
    }
    return finding;
}

void history_free(struct history *history) {
    free(history->writes);
}
