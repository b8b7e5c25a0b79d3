// Starts, watches and ends a chaos run.
#include "deploy/ringctl/chaos/run.h"

#include "common/monotonic.h"
#include "common/util.h"
#include "deploy/ringctl/chaos/network.h"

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
    OPERATOR_MS = 4000,
    PATIENCE_MS = 60000,     // far beyond any target, so that a slow machine breaks no promise
    DAMPING_MAX_MS = 80000,  // for which a node that keeps failing stays set aside once it is well
    DAMPING_START_MS = 1000, // by when it has gone aside, if it first had to merge and settle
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
    run->load = checked_load_new(settings, &run->timeline);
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
    checked_load_free(run->load);
    cluster_free(&run->cluster);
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
    int status = run->cluster.nodes[node].wait_status;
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
    if (!run->clients && !asked) {
        run_fail(run, text);
    } else {
        run_break(run, "%s", text);
        run->state = RUN_BROKEN;
    }
}

static void show_progress(struct run *run) {
    struct totals totals = checked_load_totals(run->load);
    timeline_add(&run->timeline, "load",
                 "%" PRIu64 " operations so far, %" PRIu64 " stale, %" PRIu64 " lost",
                 totals.operations, totals.findings[FINDING_STALE], totals.findings[FINDING_LOST]);
}

bool run_going(struct run *run) {
    if (run->state == RUN_GOING && atomic_load(&interrupted)) {
        run->state = RUN_INTERRUPTED;
    }
    FOR_EACH_NODE(node, run->cluster.used) {
        if (run->state == RUN_GOING && local_node_reap(&run->cluster.nodes[node], false)) {
            judge_exit(run, node);
        }
    }
    if (!run->clients || run->state != RUN_GOING) {
        return run->state == RUN_GOING;
    }
    clients_aim(run->clients, cluster_running(&run->cluster));
    int64_t now_ms = monotonic_ms();
    if (now_ms >= run->sample_due_ms) {
        run->sample_due_ms = now_ms + SAMPLE_MS;
        usage_sample(&run->usage, &run->cluster, timeline_seconds(&run->timeline));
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

static void await(struct run *run, bool (*condition)(struct run *run), int patience_ms,
                  const char *what) {
    int64_t deadline_ms = monotonic_ms() + patience_ms;
    int64_t operator_ms = monotonic_ms() + OPERATOR_MS;
    bool may_lack_room = run->clients && settings_fill_pinned(run->settings);
    while (run_going(run) && !condition(run)) {
        if (monotonic_ms() > deadline_ms) {
            run_break(run, "waited %d s in vain for %s", patience_ms / 1000, what);
            run->state = RUN_BROKEN;
        }
        // Pinned keys stay where they are while they do not fit the next node. The log then tells
        // the operator to delete some.
        if (may_lack_room) {
            clients_make_room(run->clients, monotonic_ms() > operator_ms);
        }
        run_sleep(run, POLL_MS);
    }
    if (may_lack_room) {
        clients_make_room(run->clients, false);
    }
}

static bool agree(struct run *run, node_set nodes) {
    struct node_figures last = {0};
    FOR_EACH_NODE(node, nodes) {
        struct node_figures figures;
        if (!cluster_figures(&run->cluster, node, &figures) || !figures.settled ||
            figures.members != node_count(nodes) ||
            (last.members && strcmp(figures.checksum, last.checksum) != 0)) {
            return false;
        }
        last = figures;
    }
    return true;
}

// The nodes are asked one by one, so the first may have got work while the last was asked.
static bool agree_twice(struct run *run, node_set nodes) {
    for (int pass = 0; pass < 2; pass++) {
        if (!agree(run, nodes)) {
            return false;
        }
    }
    return true;
}

static bool have_settled(struct run *run) {
    return agree_twice(run, cluster_running(&run->cluster));
}

static bool have_merged(struct run *run) {
    node_set active = cluster_running(&run->cluster);
    FOR_EACH_NODE(node, active) {
        // The second question is the slower one, so it is put only to a node that may be aside.
        if (!cluster_is_ready(&run->cluster, node) && cluster_is_aside(&run->cluster, node)) {
            active &= ~NODE_BIT(node);
        }
    }
    return active && agree_twice(run, active);
}

static bool have_exited(struct run *run) {
    return !run->leaving;
}

void run_await_merged(struct run *run) {
    await(run, have_merged, PATIENCE_MS, "the sides to settle on one ring");
}

void run_await_exits(struct run *run) {
    await(run, have_exited, PATIENCE_MS, "the leaving nodes to exit");
}

void run_apply_rules(struct run *run, struct buf *rules) {
    if ((rules->failed || !network_apply(buf_bytes(rules))) && run_going(run)) {
        run_fail(run, "nft could not change the rules");
    }
    buf_free(rules);
}

void run_start_nodes(struct run *run, node_set nodes) {
    checked_load_expect_down(run->load, nodes);
    FOR_EACH_NODE(node, nodes) {
        struct buf error = {0};
        run->seen[node] = (struct node_figures){0};
        if (run->state == RUN_GOING && !cluster_start(&run->cluster, node, &error)) {
            fail_with(run, &error);
        }
    }
}

// Sets or reads `count` keys or counters, through each running node in turn.
static void run_on_every_key(struct run *run, enum operation_kind kind, unsigned count) {
    for (unsigned next = 0; next < count && run_going(run);) {
        node_set running = cluster_running(&run->cluster);
        FOR_EACH_NODE(node, running) {
            struct operation ops[LOAD_BATCH_MAX];
            size_t size = 0;
            for (; size < LOAD_BATCH_MAX && next < count; size++) {
                ops[size] = (struct operation){.kind = kind, .key = next++, .node = node};
            }
            if (size) {
                checked_load_run(run->load, run->cluster.clients[node], ops, size);
            }
        }
    }
}

// Returns the nodes that have evicted a key or shed a copy since the last call.
static node_set count_evictions(struct run *run) {
    node_set evicting = 0;
    FOR_EACH_NODE(node, cluster_running(&run->cluster)) {
        struct node_figures now;
        struct node_figures *seen = &run->seen[node];
        if (cluster_figures(&run->cluster, node, &now) &&
            now.evictions + now.shed_copies > seen->evictions + seen->shed_copies) {
            run->evictions += now.evictions - seen->evictions;
            *seen = now;
            evicting |= NODE_BIT(node);
        }
    }
    return evicting;
}

static uint64_t count_refusals(struct run *run) {
    return checked_load_totals(run->load).errors[ERROR_NO_MEMORY];
}

// With --full, every fault must find every node evicting, or writes refused, or the run would show
// nothing.
static void await_evictions(struct run *run) {
    if (!run->settings->full || !run_going(run)) {
        return;
    }
    count_evictions(run);
    uint64_t refusals = count_refusals(run);
    int64_t deadline_ms = monotonic_ms() + PATIENCE_MS;
    for (node_set roomy = cluster_running(&run->cluster); roomy && run_going(run);) {
        run_sleep(run, POLL_MS);
        roomy &= ~count_evictions(run);
        roomy = count_refusals(run) > refusals ? 0 : roomy;
        if (roomy && monotonic_ms() > deadline_ms) {
            run_fail(run, "a node has room to spare, in spite of --full; raise --keys or --rate");
        }
    }
}

static void await_settled(struct run *run) {
    await(run, have_settled, DAMPING_MAX_MS + PATIENCE_MS,
          "the running nodes to settle on one ring");
}

void run_recover(struct run *run) {
    await_settled(run);
    if (checked_load_failed_again(run->load) & cluster_running(&run->cluster)) {
        run_sleep(run, DAMPING_START_MS);
        await_settled(run);
    }
    if (run_going(run)) {
        node_set running = cluster_running(&run->cluster);
        checked_load_recover(run->load, running);
        timeline_add(&run->timeline, "settled", "%s", NODE_NAMES(running));
    }
    if (run->clients) {
        run_on_every_key(run, OPERATION_GET, run->settings->keys);
        run_on_every_key(run, OPERATION_COUNT, LOAD_COUNTERS);
        clients_freeze_half(run->clients, false);
        await_evictions(run);
    }
}

void run_begin(struct run *run) {
    const struct settings *settings = run->settings;
    struct buf error = {0};
    if (!cluster_init(&run->cluster, settings, &error)) {
        fail_with(run, &error);
        return;
    }
    timeline_add(&run->timeline, "start",
                 "%" PRIu64 " nodes from %s:%u, %" PRIu64 " copies, %" PRIu64
                 " keys, seed %" PRIu64,
                 settings->nodes, run->cluster.nodes[0].host, run->cluster.nodes[0].port,
                 settings->copies, settings->keys, settings->seed);
    run_start_nodes(run, NODE_BIT(settings->nodes) - 1);
    run_recover(run);
    run_on_every_key(run, OPERATION_SET, settings->keys);
    if (run_going(run)) {
        run->clients = clients_new(&run->cluster, run->load);
        await_evictions(run);
    }
}

void run_end(struct run *run) {
    node_set running = cluster_running(&run->cluster);
    if (run->state != RUN_GOING) {
        checked_load_expect_down(run->load, run->cluster.used);
        local_nodes_stop(run->cluster.nodes, CHECKER_MAX_NODES, 0);
    }
    if (run->clients) {
        usage_sample(&run->usage, &run->cluster, timeline_seconds(&run->timeline));
        clients_free(run->clients);
        run->clients = NULL;
    }
    if (run->state == RUN_GOING) {
        run_on_every_key(run, OPERATION_COUNT, LOAD_COUNTERS); // exact, with nothing in flight
        // A clean exit is a promise too, and it is when a sanitizer finds leaks.
        run->leaving = running;
        FOR_EACH_NODE(node, running) {
            local_node_signal(&run->cluster.nodes[node], SIGTERM);
        }
        run_await_exits(run);
    }
}
