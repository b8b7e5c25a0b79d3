// Starts, watches and ends a chaos run.
#include "deploy/ringctl/chaos/run.h"

#include "common/monotonic.h"
#include "common/util.h"

#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <sys/wait.h>

enum {
    POLL_MS = 20,
    SAMPLE_MS = 1000,
    PROGRESS_MS = 10000,
    PATIENCE_MS = 60000, // far beyond any target, so that a slow machine breaks no promise
};

static atomic_bool interrupted;

static void note_signal(int signal) {
    (void)signal;
    atomic_store(&interrupted, true);
}

void run_init(struct run *run, const struct settings *settings, FILE *live) {
    *run = (struct run){.settings = settings,
                        .rng = {settings->seed},
                        .progress_due_ms = monotonic_ms() + PROGRESS_MS,
                        .broken = cJSON_CreateArray(),
                        .skipped = cJSON_CreateArray(),
                        .timings = cJSON_CreateArray(),
                        .moves = cJSON_CreateArray()};
    timeline_init(&run->timeline, live);
    run->ledger = ledger_new(settings, &run->timeline);
    // A second signal ends the process at once, and the nodes with it.
    struct sigaction action = {.sa_handler = note_signal, .sa_flags = SA_RESETHAND | SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGHUP, &action, NULL);
}

void run_free(struct run *run) {
    cJSON *arrays[] = {run->broken, run->skipped, run->timings, run->moves};
    for (size_t i = 0; i < COUNT_OF(arrays); i++) {
        cJSON_Delete(arrays[i]);
    }
    buf_free(&run->no_partitions);
    usage_free(&run->usage);
    ledger_free(run->ledger);
    fleet_free(&run->fleet);
    timeline_free(&run->timeline);
}

const char *run_name_nodes(char text[8 * CHECKER_MAX_NODES], node_set nodes) {
    char *end = text;
    FOR_EACH_NODE(node, nodes) {
        const char *before = end == text ? "" : nodes >> node == 1 ? " and " : ", ";
        end += sprintf(end, "%sn%u", before, node + 1);
    }
    return text;
}

void run_break(struct run *run, const char *format, ...) {
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    timeline_add(&run->timeline, "BROKEN", "%s", text);
    cJSON_AddItemToArray(run->broken, cJSON_CreateString(text));
}

void run_fail(struct run *run, const char *cause) {
    if (run->state == RUN_GOING) {
        run->state = RUN_FAILED;
        (void)snprintf(run->failure, sizeof run->failure, "%s", cause);
    }
}

static void fail_with(struct run *run, struct buf *error) {
    buf_append(error, "", 1);
    run_fail(run, error->failed ? "out of memory" : (const char *)error->data);
    buf_free(error);
}

static void judge_exit(struct run *run, unsigned node) {
    int status = run->fleet.nodes[node].wait_status;
    bool asked = run->leaving & NODE_BIT(node);
    run->leaving &= ~NODE_BIT(node);
    if (asked && status == 0) {
        return;
    }
    char text[128];
    (void)snprintf(text, sizeof text, "n%u ended with %s %d%s", node + 1,
                   WIFEXITED(status) ? "exit code" : "signal",
                   WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status),
                   asked ? " when asked to leave" : "; its log says why");
    if (!run->load && !asked) {
        run_fail(run, text);
    } else {
        run_break(run, "%s", text);
        run->state = RUN_BROKEN;
    }
}

static void show_progress(struct run *run) {
    struct totals totals = ledger_totals(run->ledger);
    timeline_add(&run->timeline, "load",
                 "%" PRIu64 " operations so far, %" PRIu64 " stale, %" PRIu64 " lost",
                 totals.operations, totals.findings[FINDING_STALE], totals.findings[FINDING_LOST]);
}

bool run_going(struct run *run) {
    if (run->state == RUN_GOING && atomic_load(&interrupted)) {
        run->state = RUN_INTERRUPTED;
    }
    FOR_EACH_NODE(node, run->fleet.used) {
        if (run->state == RUN_GOING && local_node_reap(&run->fleet.nodes[node], false)) {
            judge_exit(run, node);
        }
    }
    if (!run->load || run->state != RUN_GOING) {
        return run->state == RUN_GOING;
    }
    load_aim(run->load, fleet_running(&run->fleet));
    int64_t now_ms = monotonic_ms();
    if (now_ms >= run->sample_due_ms) {
        run->sample_due_ms = now_ms + SAMPLE_MS;
        usage_sample(&run->usage, &run->fleet, timeline_seconds(&run->timeline));
    }
    if (now_ms >= run->progress_due_ms) {
        run->progress_due_ms = now_ms + PROGRESS_MS;
        show_progress(run);
    }
    return true;
}

void run_sleep_until(struct run *run, int64_t until_ms) {
    for (int64_t left_ms; run_going(run) && (left_ms = until_ms - monotonic_ms()) > 0;) {
        poll(NULL, 0, (int)MIN_OF(left_ms, POLL_MS));
    }
}

void run_sleep(struct run *run, int64_t delay_ms) {
    run_sleep_until(run, monotonic_ms() + delay_ms);
}

static void await(struct run *run, bool (*condition)(struct run *run), const char *what) {
    int64_t deadline_ms = monotonic_ms() + PATIENCE_MS;
    while (run_going(run) && !condition(run)) {
        if (monotonic_ms() > deadline_ms) {
            run_break(run, "waited %d s in vain for %s", PATIENCE_MS / 1000, what);
            run->state = RUN_BROKEN;
        }
        run_sleep(run, POLL_MS);
    }
}

static bool agree(struct run *run) {
    node_set running = fleet_running(&run->fleet);
    struct node_figures last = {0};
    FOR_EACH_NODE(node, running) {
        struct node_figures figures;
        if (!fleet_figures(&run->fleet, node, &figures) || !figures.settled ||
            figures.members != node_count(running) ||
            (last.members && strcmp(figures.checksum, last.checksum) != 0)) {
            return false;
        }
        last = figures;
    }
    return true;
}

// The nodes are asked one by one, so the first may have got work while the last was asked.
static bool have_settled(struct run *run) {
    for (int round = 0; round < 2; round++) {
        if (!agree(run)) {
            return false;
        }
    }
    return true;
}

static bool have_exited(struct run *run) {
    return !run->leaving;
}

void run_await_settled(struct run *run) {
    await(run, have_settled, "the running nodes to settle on one ring");
}

void run_await_exits(struct run *run) {
    await(run, have_exited, "the leaving nodes to exit");
}

void run_start_nodes(struct run *run, node_set nodes) {
    ledger_disturb(run->ledger, nodes);
    FOR_EACH_NODE(node, nodes) {
        struct buf error = {0};
        if (run->state == RUN_GOING && !fleet_start(&run->fleet, node, &error)) {
            fail_with(run, &error);
        }
    }
}

// Sets or reads `count` keys or counters, through each running node in turn.
static void sweep(struct run *run, enum act_kind kind, unsigned count) {
    for (unsigned next = 0; next < count && run_going(run);) {
        node_set running = fleet_running(&run->fleet);
        FOR_EACH_NODE(node, running) {
            struct act acts[LEDGER_BATCH_MAX];
            size_t size = 0;
            for (; size < LEDGER_BATCH_MAX && next < count; size++) {
                acts[size] = (struct act){.kind = kind, .key = next++, .node = node};
            }
            if (size) {
                ledger_run(run->ledger, run->fleet.clients[node], acts, size);
            }
        }
    }
}

void run_recover(struct run *run) {
    run_await_settled(run);
    if (run_going(run)) {
        node_set running = fleet_running(&run->fleet);
        ledger_calm(run->ledger, running);
        timeline_add(&run->timeline, "settled", "%s", NODE_NAMES(running));
    }
    if (run->load) {
        sweep(run, ACT_GET, run->settings->keys);
        sweep(run, ACT_COUNT, LEDGER_COUNTERS);
        load_freeze_half(run->load, false);
    }
}

void run_begin(struct run *run) {
    const struct settings *settings = run->settings;
    struct buf error = {0};
    if (!fleet_init(&run->fleet, settings, &error)) {
        fail_with(run, &error);
        return;
    }
    timeline_add(&run->timeline, "start",
                 "%" PRIu64 " nodes from %s:%u, %" PRIu64 " copies, %" PRIu64
                 " keys, seed %" PRIu64,
                 settings->nodes, run->fleet.nodes[0].host, run->fleet.nodes[0].port,
                 settings->copies, settings->keys, settings->seed);
    run_start_nodes(run, NODE_BIT(settings->nodes) - 1);
    run_recover(run);
    sweep(run, ACT_SET, settings->keys);
    if (run_going(run)) {
        run->load = load_new(&run->fleet, run->ledger);
    }
}

void run_end(struct run *run) {
    node_set running = fleet_running(&run->fleet);
    if (run->state != RUN_GOING) {
        ledger_disturb(run->ledger, run->fleet.used);
        local_nodes_stop(run->fleet.nodes, CHECKER_MAX_NODES, 0);
    }
    if (run->load) {
        usage_sample(&run->usage, &run->fleet, timeline_seconds(&run->timeline));
        load_free(run->load);
        run->load = NULL;
    }
    if (run->state == RUN_GOING) {
        sweep(run, ACT_COUNT, LEDGER_COUNTERS); // exact, with nothing in flight
        // A clean exit is a promise too, and it is when a sanitizer reports leaks.
        run->leaving = running;
        FOR_EACH_NODE(node, running) {
            local_node_signal(&run->fleet.nodes[node], SIGTERM);
        }
        run_await_exits(run);
    }
}
