// Checks the status and the time of each answer.
#include "tests/sim/cluster/answers.h"

#include "common/util.h"
#include "server/command/op_table.h"
#include "tests/sim/cluster/transactions.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    MERGE_WAIT_MS = 500,
    SLOWNESS_MS = 5000,   // over which it is judged
    TRIPS_PER_ROUND = 10, // a round comes before a merge
};

static void breach(const struct request *request, const char *what) {
    struct world *world = request->process->world;
    struct history *history = world->history;
    if (!*history->bad_answer) {
        (void)snprintf(history->bad_answer, sizeof history->bad_answer,
                       "%.60s: %s in slot %u through n%u at %" PRId64 "..%" PRId64 " ms", what,
                       request->action, request->ops->key.slot, request->process->host,
                       request->began_ms, world->now_ms);
        world_trace(world, "%s", history->bad_answer);
    }
}

static enum op_status worst_status(const struct request *request) {
    enum op_status worst = OP_OK;
    for (size_t i = 0; i < request->count; i++) {
        worst = MAX_OF(worst, request->ops[i].result.status);
    }
    return worst;
}

// Reads and deletes go on when pinned keys fill the memory.
static bool may_add(const struct request *request) {
    bool adds = false;
    for (const struct op *op = request->ops; op < request->ops + request->count; op++) {
        adds |= op_changes_data(op) && op->kind != OP_DELETE && op->kind != OP_SLOT_FLUSH;
    }
    return adds;
}

// A node that has failed three times may be set aside for that when it is next started, and one
// that has been paused twice in quick succession, for being slow.
bool answers_are_excused_on(const struct process *process, int64_t began_ms) {
    const struct history *history = process->world->history;
    unsigned failures = 0;
    int64_t last_ms = 0;
    bool has_relapsed = false;
    for (size_t i = 0; i < history->window_count; i++) {
        const struct window *window = &history->windows[i];
        if (window->kind == WINDOW_AILING && window->host == process->host) {
            if (began_ms <= window->until_ms) {
                return true;
            }
            failures++;
            has_relapsed = last_ms && window->from_ms - last_ms < SLOWNESS_MS;
            last_ms = window->until_ms;
        }
    }
    enum aside_reason reason = membership_stats(process->membership).aside;
    return (failures >= 3 && reason == ASIDE_FLAPPING) || (has_relapsed && reason == ASIDE_SLOW);
}

bool answers_are_excused(const struct request *request) {
    return answers_are_excused_on(request->process, request->began_ms);
}

// It is one, or is behind something of its client's, or is for a key that they queue for.
static bool may_await_transaction(const struct request *request) {
    unsigned key = request->intents->key;
    enum key_kind kind = key == NO_KEY ? KEY_KINDS : request->process->world->keys->all[key].kind;
    return transactions_may_hold(request) || !request->alone || kind == KEY_ACCOUNT ||
           kind == KEY_TALLY;
}

static bool waits_only_for_merge(const struct history *history, const struct request *request) {
    for (size_t i = 0; i < history->window_count; i++) {
        const struct window *window = &history->windows[i];
        if (window->only_merges && request->began_ms >= window->healed_ms &&
            request->began_ms <= window->until_ms) {
            return !may_await_transaction(request) && request->count == 1 &&
                   request->ops->kind == OP_GET;
        }
    }
    return false;
}

void answers_check(const struct request *request) {
    struct world *world = request->process->world;
    struct history *history = world->history;
    enum op_status status = worst_status(request);
    int64_t taken_ms = world->now_ms - request->began_ms;
    if (status > OP_SKIPPED) {
        world_trace(world, "  n%u %s since %" PRId64 ": %.40s", request->process->host,
                    request->action, request->began_ms, op_status_text(status));
    }
    if (status == OP_NO_MEMORY && world->eviction != STORE_EVICT_ALL && may_add(request)) {
        status = OP_OK;
    }
    if (status > OP_SKIPPED && status < OP_UNAVAILABLE) {
        breach(request, op_status_text(status));
    }
    if (!history->always_answers || answers_are_excused(request)) {
        return;
    }
    if (waits_only_for_merge(history, request) &&
        taken_ms > MERGE_WAIT_MS + TRIPS_PER_ROUND * world->weather.delay_ms) {
        breach(request, "slow read in a merge");
    }
    if (history_during(history, WINDOW_PARTITION, request->began_ms, world->now_ms)) {
        return;
    }
    // A transaction cannot run again once it has let go of a key, so it tells of another's loss.
    if (status == OP_OUTCOME_UNKNOWN && transactions_may_hold(request) &&
        history_during(history, WINDOW_LOSS, request->began_ms, world->now_ms)) {
        return;
    }
    // A transaction takes a dozen trips in a row.
    if (status == OP_UNAVAILABLE && history->has_lossy_member && may_await_transaction(request) &&
        taken_ms >= REQUEST_TIMEOUT_MS) {
        return;
    }
    // The time that it had queued behind other transactions is no part of the failover.
    if (may_await_transaction(request) && request->began_ms < history->killed_ms) {
        taken_ms = world->now_ms - history->killed_ms;
    }
    history->longest_ms = MAX_OF(history->longest_ms, taken_ms);
    // With no limit on the time, such as when failures overlap, a request may run out of it.
    bool timed_out = !history->slowest_ms && taken_ms >= REQUEST_TIMEOUT_MS * 9 / 10;
    if (status > OP_SKIPPED && !timed_out) {
        breach(request, op_status_text(status));
    } else if (history->slowest_ms && taken_ms > history->slowest_ms) {
        breach(request, "slow failover");
    }
}
