// Sums a run up.
#include "deploy/ringctl/chaos/summary.h"

#include "common/text.h"
#include "common/util.h"
#include "deploy/ringctl/print.h"

#include <inttypes.h>

static const char *const finding_names[FINDING_KINDS] = {
    [FINDING_STALE] = "stale_reads",           [FINDING_LOST] = "lost_writes",
    [FINDING_COUNTER] = "wrong_counts",        [FINDING_ALLOWED_STALE] = "allowed_stale_reads",
    [FINDING_ALLOWED_MISS] = "allowed_misses", [FINDING_EVICTED] = "evicted_misses",
};

static const char *const error_names[ERROR_CLASSES] = {
    [ERROR_NODE_DOWN] = "node_down", [ERROR_UNKNOWN] = "outcome_unknown",
    [ERROR_NO_QUORUM] = "no_quorum", [ERROR_SET_ASIDE] = "set_aside",
    [ERROR_NO_MEMORY] = "no_memory", [ERROR_UNEXPECTED] = "unexpected",
};

bool summary_any_broken(struct run *run) {
    struct totals totals = checked_load_totals(run->load);
    return cJSON_GetArraySize(run->broken) || totals.findings[FINDING_STALE] ||
           totals.findings[FINDING_LOST] || totals.findings[FINDING_COUNTER] ||
           totals.errors[ERROR_UNEXPECTED];
}

static double hit_ratio(const struct totals *totals) {
    return totals->hits ? (double)totals->hits / (double)(totals->hits + totals->misses) : 0;
}

static double number_in(const cJSON *object, const char *name) {
    return cJSON_GetNumberValue(cJSON_GetObjectItem(object, name));
}

static const char *text_in(const cJSON *object, const char *name) {
    return cJSON_GetStringValue(cJSON_GetObjectItem(object, name));
}

static bool same_text(const cJSON *one, const cJSON *other, const char *name) {
    return strcmp(text_in(one, name), text_in(other, name)) == 0;
}

// Prints the worst of the timings that are like `kind`, unless one came before it.
static void print_timings_like(const struct run *run, const cJSON *kind) {
    unsigned count = 0;
    double worst = 0;
    const cJSON *timing;
    cJSON_ArrayForEach(timing, run->timings) {
        if (same_text(timing, kind, "what") && same_text(timing, kind, "fault")) {
            if (!count++ && timing != kind) {
                return;
            }
            worst = MAX_OF(worst, number_in(timing, "seconds"));
        }
    }
    double target = number_in(kind, "target_seconds");
    printf("%-14s%s: %.3f s, the worst of %u; %s the target of %g s\n", text_in(kind, "what"),
           text_in(kind, "fault"), worst, count, worst < target ? "within" : "OVER", target);
}

static void print_timings(const struct run *run, const char *what) {
    const cJSON *timing;
    cJSON_ArrayForEach(timing, run->timings) {
        if (strcmp(text_in(timing, "what"), what) == 0) {
            print_timings_like(run, timing);
        }
    }
}

static void print_moves(const struct run *run) {
    double moved = 0;
    double ideal = 0;
    const cJSON *move;
    cJSON_ArrayForEach(move, run->moves) {
        moved += number_in(move, "keys_moved");
        ideal += number_in(move, "k_over_n");
    }
    if (ideal > 0) {
        printf("keys moved    %.0f, which is %.2f times k/N\n", moved, moved / ideal);
    }
}

static void print_usage(const struct run *run) {
    printf("\n%-6s%-8s%-36s%s\n", "node", "starts", "memory: first, peak, last",
           "descriptors: first, peak, last");
    FOR_EACH_NODE(node, run->cluster.used) {
        size_t count = 0;
        const struct usage_sample *samples = usage_of(&run->usage, node, &count);
        struct usage_sample peak = {0};
        unsigned starts = 0;
        for (size_t i = 0; i < count; i++) {
            starts += i == 0 || samples[i].pid != samples[i - 1].pid;
            peak.resident_bytes = MAX_OF(peak.resident_bytes, samples[i].resident_bytes);
            peak.descriptors = MAX_OF(peak.descriptors, samples[i].descriptors);
        }
        if (count) {
            char sizes[3][TEXT_SIZE_BYTES];
            printf("n%-5u%-8u%-12s%-12s%-12s%u, %u, %u\n", node + 1, starts,
                   text_size(sizes[0], samples[0].resident_bytes),
                   text_size(sizes[1], peak.resident_bytes),
                   text_size(sizes[2], samples[count - 1].resident_bytes), samples[0].descriptors,
                   peak.descriptors, samples[count - 1].descriptors);
        }
    }
}

static void print_each(const char *label, const cJSON *texts) {
    const cJSON *text;
    cJSON_ArrayForEach(text, texts) {
        printf("%-14s%s\n", label, cJSON_GetStringValue(text));
    }
}

void summary_print_text(struct run *run, const char *log_folder) {
    struct totals totals = checked_load_totals(run->load);
    const uint64_t *found = totals.findings;
    const uint64_t *errors = totals.errors;
    printf("\noperations    %" PRIu64 "\n", totals.operations);
    printf("stale reads   %" PRIu64 " (and %" PRIu64 " that a partition allows)\n",
           found[FINDING_STALE], found[FINDING_ALLOWED_STALE]);
    printf("lost writes   %" PRIu64 " (and %" PRIu64 " misses that the faults allow)\n",
           found[FINDING_LOST], found[FINDING_ALLOWED_MISS]);
    printf("wrong counts  %" PRIu64 "\n", found[FINDING_COUNTER]);
    printf("errors        %" PRIu64 " unexpected (and %" PRIu64
           " through a node that was down, %" PRIu64 " of unknown outcome, %" PRIu64
           " for no quorum, %" PRIu64 " through a damped node)\n",
           errors[ERROR_UNEXPECTED], errors[ERROR_NODE_DOWN], errors[ERROR_UNKNOWN],
           errors[ERROR_NO_QUORUM], errors[ERROR_SET_ASIDE]);
    if (run->settings->full) {
        printf("evictions     %" PRIu64 " (which explain %" PRIu64 " misses)\n", run->evictions,
               found[FINDING_EVICTED]);
    }
    if (settings_fill_pinned(run->settings)) {
        printf("refusals      %" PRIu64 " writes, for lack of memory\n", errors[ERROR_NO_MEMORY]);
    }
    printf("hit ratio     %.1f%%, deleted and expired keys included\n", 100 * hit_ratio(&totals));
    print_timings(run, "failover");
    print_timings(run, "aside");
    print_timings(run, "merge");
    print_moves(run);
    print_each("skipped", run->skipped);
    print_each("broken", run->broken);
    print_usage(run);

    printf("\n%s The seed was %" PRIu64 ".\n",
           summary_any_broken(run)         ? "A PROMISE WAS BROKEN."
           : run->state == RUN_INTERRUPTED ? "Interrupted, with no promise broken so far."
                                           : "No promise was broken.",
           run->settings->seed);
    if (log_folder) {
        printf("The nodes' logs are in %s\n", log_folder);
    }
}

static void add_usage(cJSON *nodes, const struct run *run, unsigned node) {
    cJSON *series = cJSON_AddArrayToObject(nodes, run->cluster.nodes[node].name);
    size_t count = 0;
    const struct usage_sample *samples = usage_of(&run->usage, node, &count);
    for (size_t i = 0; i < count; i++) {
        cJSON *sample = json_append_object(series);
        cJSON_AddNumberToObject(sample, "seconds", samples[i].seconds);
        cJSON_AddNumberToObject(sample, "pid", samples[i].pid);
        json_add_count(sample, "resident_bytes", samples[i].resident_bytes);
        cJSON_AddNumberToObject(sample, "descriptors", samples[i].descriptors);
    }
}

void summary_print_json(struct run *run, const char *log_folder) {
    struct totals totals = checked_load_totals(run->load);
    cJSON *summary = cJSON_CreateObject();
    cJSON_AddBoolToObject(summary, "promises_kept", !summary_any_broken(run));
    cJSON_AddBoolToObject(summary, "interrupted", run->state == RUN_INTERRUPTED);
    json_add_count(summary, "seed", run->settings->seed);
    cJSON_AddNumberToObject(summary, "seconds", timeline_seconds(&run->timeline));
    json_add_count(summary, "operations", totals.operations);
    for (int i = FINDING_NONE + 1; i < FINDING_KINDS; i++) {
        json_add_count(summary, finding_names[i], totals.findings[i]);
    }
    json_add_count(summary, "evictions", run->evictions);
    cJSON *errors = cJSON_AddObjectToObject(summary, "errors");
    for (int i = 0; i < ERROR_CLASSES; i++) {
        json_add_count(errors, error_names[i], totals.errors[i]);
    }
    cJSON_AddNumberToObject(summary, "hit_ratio", hit_ratio(&totals));
    cJSON_AddItemReferenceToObject(summary, "broken", run->broken);
    cJSON_AddItemReferenceToObject(summary, "skipped", run->skipped);
    cJSON_AddItemReferenceToObject(summary, "timings", run->timings);
    cJSON_AddItemReferenceToObject(summary, "moves", run->moves);
    cJSON_AddItemReferenceToObject(summary, "timeline", run->timeline.events);
    cJSON *usage = cJSON_AddObjectToObject(summary, "usage");
    FOR_EACH_NODE(node, run->cluster.used) {
        add_usage(usage, run, node);
    }
    cJSON_AddItemToObject(summary, "logs",
                          log_folder ? cJSON_CreateString(log_folder) : cJSON_CreateNull());
    json_print(summary);
}
