// Paces an import, and shows its progress.
#include "deploy/ringctl/import/job.h"

#include "common/monotonic.h"
#include "common/util.h"
#include "deploy/ringctl/print.h"

#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

enum {
    BATCH_KEYS = 1000,
    // The source holds a batch's replies in its own memory, which may be nearly full.
    BATCH_BYTES = 2 * 1024 * 1024,
    PACED_BATCHES_PER_SECOND = 10,
    NAP_MS = 100,
    SHOW_EVERY_MS = 1000,
};

static volatile sig_atomic_t interrupted;

static void on_signal(int number) {
    (void)number;
    interrupted = 1;
}

void job_catch_signals(void) {
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESETHAND | SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

void job_start(struct job *job, const char *source, uint64_t total_keys) {
    job->total_keys = total_keys;
    job->started_ms = job->shown_ms = monotonic_ms();
    job->due_ms = (double)job->started_ms;
    if (job->call->json) {
        cJSON *object = cJSON_CreateObject();
        cJSON_AddStringToObject(object, "event", "started");
        json_add_shown(object, "source", source);
        json_add_count(object, "total", total_keys);
        json_print(object);
    } else {
        print_line("importing %" PRIu64 " keys from %s", total_keys, source);
        (void)fflush(stdout);
    }
}

bool job_fail(struct job *job, const char *format, ...) {
    if (!job->error[0]) {
        va_list arguments;
        va_start(arguments, format);
        (void)vsnprintf(job->error, sizeof(job->error), format, arguments);
        va_end(arguments);
    }
    return false;
}

void job_count(struct job *job, enum outcome outcome, struct bytes key, const char *detail) {
    tally_add(&job->tally, outcome, job->database, key, detail);
}

static size_t batch_for(uint64_t per_second, size_t most) {
    return per_second ? MIN_OF(MAX_OF(per_second / PACED_BATCHES_PER_SECOND, 1U), most) : most;
}

size_t job_batch_keys(const struct job *job) {
    return batch_for(job->keys_per_second, BATCH_KEYS);
}

size_t job_batch_bytes(const struct job *job) {
    return batch_for(job->bytes_per_second, BATCH_BYTES);
}

static double ms_for(size_t amount, uint64_t per_second) {
    return per_second ? 1000.0 * (double)amount / (double)per_second : 0;
}

double job_cost_ms(const struct job *job, size_t keys, size_t bytes) {
    return MAX_OF(ms_for(keys, job->keys_per_second), ms_for(bytes, job->bytes_per_second));
}

bool job_pace(struct job *job, size_t keys, size_t bytes) {
    double now_ms = (double)monotonic_ms();
    double due_ms = job->due_ms + job_cost_ms(job, keys, bytes);
    // Time lost to a stall is not made up, which would be a burst.
    job->due_ms = MAX_OF(due_ms, now_ms);
    return job_wait(job, (int64_t)(job->due_ms - now_ms));
}

static void show_progress(struct job *job, int64_t now_ms) {
    uint64_t seen = tally_seen(&job->tally);
    double done = seen < job->total_keys ? (double)seen / (double)job->total_keys : 1;
    job->shown_ms = now_ms;
    if (job->call->json) {
        cJSON *object = cJSON_CreateObject();
        cJSON_AddStringToObject(object, "event", "progress");
        cJSON_AddNumberToObject(object, "progress", done);
        tally_add_counts(&job->tally, object);
        json_print(object);
        return;
    }
    char bar[BAR_BYTES];
    job->line_open = isatty(STDOUT_FILENO);
    printf("%s%s  %" PRIu64 " of %" PRIu64 " keys, %" PRIu64 " a second, %" PRIu64 " skipped%s",
           job->line_open ? "\r" : "", progress_bar(bar, done), seen, job->total_keys,
           seen * 1000 / (uint64_t)(now_ms - job->started_ms), tally_skipped(&job->tally),
           job->line_open ? "\033[K" : "\n");
    (void)fflush(stdout);
}

bool job_wait(struct job *job, int64_t ms) {
    int64_t now_ms = monotonic_ms();
    for (int64_t end_ms = now_ms + ms; !interrupted; now_ms = monotonic_ms()) {
        if (job->started_ms && now_ms - job->shown_ms >= SHOW_EVERY_MS) {
            show_progress(job, now_ms);
        }
        if (now_ms >= end_ms) {
            return true;
        }
        poll(NULL, 0, (int)MIN_OF(end_ms - now_ms, NAP_MS));
    }
    return job_fail(job, "interrupted");
}

void job_end_progress(struct job *job) {
    if (job->line_open) {
        printf("\r\033[K");
        job->line_open = false;
    }
}
