// The cluster simulator: runs seeds, and fails if a promise is broken.
#include "common/util.h"
#include "tests/sim/cluster/run.h"
#include "tests/sim/cluster/stories.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>

static const char USAGE[] =
    "usage: sim_cluster [--seed FIRST] [--count N] [--story NAME] [--trace] [--replay]\n"
    "                   [--without SAFEGUARD]\n"
    "  --story    skip the seeds whose story has another name\n"
    "  --trace    print every fault, view and call\n"
    "  --replay   run each seed twice, and fail if the runs differ\n"
    "  --without  switch off fencing, pause-check or merge, and succeed only if that is caught\n";

struct settings {
    uint64_t first, count;
    const char *story; // or NULL for all
    bool trace, replay;
    unsigned sabotage;
};

static unsigned safeguard_named(const char *name) {
    return !strcmp(name, "fencing")       ? SABOTAGE_FENCING
           : !strcmp(name, "pause-check") ? SABOTAGE_PAUSE_CHECK
           : !strcmp(name, "merge")       ? SABOTAGE_MERGE
                                          : 0;
}

static bool parse(int argc, char **argv, struct settings *settings) {
    static const struct option options[] = {{"seed", 1, NULL, 's'},
                                            {"count", 1, NULL, 'c'},
                                            {"trace", 0, NULL, 't'},
                                            {"replay", 0, NULL, 'r'},
                                            {"without", 1, NULL, 'w'},
                                            {"story", 1, NULL, 'n'},
                                            {0}};
    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        if (option == 's' || option == 'c') {
            *(option == 's' ? &settings->first : &settings->count) = strtoull(optarg, NULL, 10);
        } else if (option == 't' || option == 'r') {
            *(option == 't' ? &settings->trace : &settings->replay) = true;
        } else if (option == 'n' && story_exists(optarg)) {
            settings->story = optarg;
        } else if (option == 'w' && safeguard_named(optarg)) {
            settings->sabotage = safeguard_named(optarg);
        } else {
            return false;
        }
    }
    return optind == argc && settings->count;
}

int main(int argc, char **argv) {
    struct settings settings = {.first = 1, .count = 1};
    if (!parse(argc, argv, &settings)) {
        (void)fputs(USAGE, stderr);
        return 2;
    }
    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    log_configure(settings.trace ? LOG_LEVEL_DEBUG : LOG_LEVEL_OFF, false);
    printf("seeds %" PRIu64 " to %" PRIu64 "\n", settings.first,
           settings.first + settings.count - 1);
    uint64_t failed = 0;
    size_t calls = 0;
    for (uint64_t seed = settings.first; seed < settings.first + settings.count; seed++) {
        if (settings.story && strcmp(settings.story, story_for(seed)->name) != 0) {
            continue;
        }
        struct outcome outcome = run_seed(seed, settings.trace, settings.sabotage);
        if (settings.replay && run_seed(seed, false, settings.sabotage).digest != outcome.digest) {
            (void)snprintf(outcome.violation, sizeof outcome.violation, "the replay differs");
        }
        calls += outcome.calls;
        if (*outcome.violation) {
            printf("seed %" PRIu64 " (%s%s%s): %s\n", seed, story_for(seed)->name,
                   *outcome.subplot ? ", " : "", outcome.subplot, outcome.violation);
            failed++;
        }
        if (settings.sabotage && strstr(outcome.violation, "stale read")) {
            return 0;
        }
    }
    printf("%zu calls checked; %" PRIu64 " seeds broke a promise\n", calls, failed);
    return failed || settings.sabotage;
}
