// `ringctl chaos`: reads its command line, and plays the scenarios asked for on a local cluster.
#include "common/monotonic.h"
#include "common/util.h"
#include "deploy/ringctl/chaos/network.h"
#include "deploy/ringctl/chaos/scenarios.h"
#include "deploy/ringctl/chaos/summary.h"
#include "deploy/ringctl/command.h"

#include <stdlib.h>
#include <unistd.h>

static const struct flag flags[] = {
    {"list", 0, NULL, "list the scenarios"},
    {"nodes", 'n', "N", "nodes to start with (default 3)"},
    {"copies", 0, "N", "the nodes' --copies (default 2)"},
    {"quorum", 0, "N", "the nodes' --quorum (default 0)"},
    {"threads", 0, "N", "the nodes' --threads (default 2)"},
    {"secure", 0, NULL, "use TLS, a password and a cluster key, all made for this run"},
    {"full", 0, NULL, "use more keys than fit, so that every node is full throughout"},
    {"eviction", 0, "all|expiring|none", "the nodes' --eviction (default all)"},
    {"seed", 0, "N", "repeat an earlier run's choice of faults"},
    {"duration", 0, "TIME", "how long random and saturate last (default 60s and 10s)"},
    {"hold", 0, "TIME", "how long a pause, partition or time set aside lasts (default 5s)"},
    {"untimed", 0, NULL, "for a slow machine: let healing take any time, and a request 30 s"},
    {"keys", 0, "N", "keys in the load (default 8000, or as --full needs)"},
    {"rate", 0, "N", "operations a second that the writing clients send (default 10000)"},
    {"ringcached", 0, "PATH", "the server to run (default: the one beside ringctl)"},
    {"node-option", 0, "OPTION", "one more argument for every node; may be repeated"},
    {"logs", 0, "FOLDER", "write the nodes' logs there; otherwise only a failed run keeps them"},
    {0},
};

// With --full, half as many again as the largest cluster of any scenario holds, since at any time
// over a quarter of the keys are deleted or have expired.
static uint64_t default_keys(const struct settings *settings) {
    uint64_t nodes = settings->nodes + MAX_OF(settings->nodes, RANDOM_EXTRA_NODES);
    return settings->full ? 3 * nodes * FULL_MEMORY_BYTES / FULL_VALUE_BYTES / 2 : 8000;
}

static bool read_eviction(const struct invocation *call, enum eviction *eviction) {
    const char *name = flag_text(call, "eviction");
    for (*eviction = 0; name && strcmp(name, EVICTION_NAMES[*eviction]) != 0;) {
        if (++*eviction == EVICTIONS) {
            print_failure(call, EXIT_USAGE, "--eviction takes all, expiring or none, not '%s'",
                          name);
            return false;
        }
    }
    return true;
}

static bool read_settings(const struct invocation *call, struct settings *settings) {
    struct rng fresh = {(uint64_t)monotonic_ms() << 22 ^ (uint64_t)getpid()};
    *settings = (struct settings){
        .nodes = 3,
        .copies = 2,
        .threads = 2,
        .rate = 10000,
        .seed = rng_below(&fresh, 1000000),
        .hold_ms = 5000,
        .untimed = flag_text(call, "untimed") != NULL,
        .full = flag_text(call, "full") != NULL,
        .secure = flag_text(call, "secure") != NULL,
        .program = flag_text(call, "ringcached"),
        .log_folder = flag_text(call, "logs"),
        .node_options = must_calloc(call->flag_count + 1, sizeof(char *)),
    };
    for (size_t i = 0; i < call->flag_count; i++) {
        if (strcmp(call->flags[i].flag->name, "node-option") == 0) {
            settings->node_options[settings->node_option_count++] = call->flags[i].value;
        }
    }
    if (!flag_number(call, "nodes", 2, CHECKER_MAX_NODES / 2, &settings->nodes) ||
        !flag_number(call, "copies", 1, RING_MAX_COPIES, &settings->copies) ||
        !flag_number(call, "quorum", 0, settings->nodes, &settings->quorum) ||
        !flag_number(call, "threads", 1, 64, &settings->threads) ||
        !flag_number(call, "keys", 100, 10000000, &settings->keys) ||
        !flag_number(call, "rate", 100, 100000000, &settings->rate) ||
        !flag_number(call, "seed", 0, UINT32_MAX, &settings->seed) ||
        !read_eviction(call, &settings->eviction) ||
        !flag_duration(call, "duration", &settings->duration_ms) ||
        !flag_duration(call, "hold", &settings->hold_ms)) {
        return false;
    }
    settings->keys = settings->keys ? settings->keys : default_keys(settings);
    if (settings->quorum && settings->quorum * 2 <= settings->nodes) {
        print_failure(call, EXIT_USAGE, "--quorum must be more than half of --nodes");
        return false;
    }
    return true;
}

// Whether the operand, which may be "all", asks for the scenario.
static bool asks_for(const char *operand, const struct scenario *scenario) {
    return strcmp(operand, "all") == 0 ? strcmp(scenario->name, "random") != 0
                                       : strcmp(operand, scenario->name) == 0;
}

// A namespace hides the nodes from the user's other tools, so only a run that needs one gets one.
static void prepare_network(struct run *run, char *const *operands) {
    bool needed = false;
    for (; *operands; operands++) {
        const struct scenario *scenario = scenario_named(*operands);
        needed |= !scenario || scenario->traits & SCENARIO_CUTS || strcmp(*operands, "random") == 0;
    }
    enum network_access access = needed ? network_isolate(&run->no_partitions) : NETWORK_OWN;
    if (access == NETWORK_OWN) {
        return;
    }
    char cause[256];
    (void)snprintf(cause, sizeof cause, "%.*s", (int)run->no_partitions.size,
                   run->no_partitions.data);
    if (access == NETWORK_UNUSABLE) {
        run_fail(run, cause);
    } else {
        timeline_add(&run->timeline, "note", "no partitions: %s", cause);
    }
}

static enum exit_code conclude(const struct invocation *call, struct run *run) {
    bool broken = summary_any_broken(run);
    struct buf folder = {0};
    bool wanted = broken || run->state == RUN_FAILED || run->settings->log_folder;
    const char *logs = wanted && run->cluster.used && cluster_keep_logs(&run->cluster, &folder)
                           ? (const char *)folder.data
                           : NULL;
    if (run->state == RUN_FAILED && !broken) {
        print_failure(call, EXIT_FAILED, "%s%s%s", run->failure, logs ? ". Logs are in " : "",
                      logs ? logs : "");
    } else {
        (call->json ? summary_print_json : summary_print_text)(run, logs);
    }
    buf_free(&folder);
    return broken ? EXIT_NO : run->state == RUN_GOING ? EXIT_DONE : EXIT_FAILED;
}

static enum exit_code play(const struct invocation *call, const struct settings *settings) {
    char *const *operands = call->operand_count ? call->operands : (char *[]){"random", NULL};
    struct run run;
    run_init(&run, settings, call->json ? stderr : stdout);
    prepare_network(&run, operands);
    if (run_going(&run)) {
        run_begin(&run);
    }
    for (; *operands; operands++) {
        for (const struct scenario *each = scenarios; each->name && run_going(&run); each++) {
            if (asks_for(*operands, each)) {
                scenario_play(&run, each);
            }
        }
    }
    run_end(&run);
    enum exit_code code = conclude(call, &run);
    run_free(&run);
    return code;
}

static enum exit_code list_scenarios(const struct invocation *call) {
    for (const struct scenario *each = scenarios; each->name; each++) {
        if (call->json) {
            printf("%s\"%s\":\"%s\"", each == scenarios ? "{" : ",", each->name, each->summary);
        } else {
            printf("%-21s%s\n", each->name, each->summary);
        }
    }
    puts(call->json ? "}" : "all                  plays each of these but random");
    return EXIT_DONE;
}

static enum exit_code run_chaos(const struct invocation *call) {
    if (flag_text(call, "list")) {
        return list_scenarios(call);
    }
    for (char **operand = call->operands; *operand; operand++) {
        if (!scenario_named(*operand) && strcmp(*operand, "all") != 0) {
            return print_failure(call, EXIT_USAGE,
                                 "there is no scenario \"%s\"; see ringctl chaos --list", *operand);
        }
    }
    struct settings settings;
    enum exit_code code = EXIT_USAGE;
    if (read_settings(call, &settings)) {
        code = !settings.secure || credentials_make(&settings.credentials)
                   ? play(call, &settings)
                   : print_failure(call, EXIT_FAILED, "OpenSSL could not make the credentials");
    }
    free(settings.node_options);
    return code;
}

const struct command command_chaos = {
    .name = "chaos",
    .operands = "[SCENARIO...]",
    .summary = "Start a local cluster, break it under load, and check the promises.",
    .max_operands = SIZE_MAX,
    .flags = flags,
    .run = run_chaos,
};
