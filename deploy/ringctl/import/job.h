// What the parts of one import share: its settings, its pace, its progress, and why it stopped.
// A function that returns false for "the import cannot go on" has put the cause in `error`.
#pragma once

#include "deploy/ringctl/command.h"
#include "deploy/ringctl/import/tally.h"

enum {
    JOB_ERROR_BYTES = 768
};

struct job {
    const struct invocation *call;
    int64_t timeout_ms;
    int64_t max_ttl_ms;                         // 0 for no cap
    uint64_t keys_per_second, bytes_per_second; // 0 for no limit
    int into_database;                          // or ALL_DATABASES, where each keeps its number

    int database; // the source's, that is being copied
    uint64_t total_keys;
    struct tally tally;
    int64_t started_ms, shown_ms;
    double due_ms;  // when the pace allows the next batch
    bool line_open; // the terminal's last line is a progress bar
    char error[JOB_ERROR_BYTES];
};

// From now on, the first SIGINT or SIGTERM only makes job_wait fail.
void job_catch_signals(void);

// Announces that `total_keys` are about to be copied.
void job_start(struct job *job, const char *source, uint64_t total_keys);

// Keeps the first cause. Returns false.
bool job_fail(struct job *job, const char *format, ...) __attribute__((format(printf, 2, 3)));

// Counts a key of the current database. `detail` may be NULL.
void job_count(struct job *job, enum outcome outcome, struct bytes key, const char *detail);

// The most that one batch should hold.
size_t job_batch_keys(const struct job *job);
size_t job_batch_bytes(const struct job *job);

// How long the pace gives to a batch.
double job_cost_ms(const struct job *job, size_t keys, size_t bytes);

// Call after each batch: waits as long as the pace demands.
bool job_pace(struct job *job, size_t keys, size_t bytes);

// Waits, and shows progress meanwhile. Fails after a signal.
bool job_wait(struct job *job, int64_t ms);

// Call before printing anything else.
void job_end_progress(struct job *job);
