// What happened when: shown as it happens, and kept for the summary. Any thread may add to it.
#pragma once

#include <cjson/cJSON.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>

struct timeline {
    FILE *live;
    int64_t start_ms;
    pthread_mutex_t lock;
    cJSON *events;
};

void timeline_init(struct timeline *timeline, FILE *live);
void timeline_free(struct timeline *timeline);

double timeline_seconds(const struct timeline *timeline);

// `kind` is one word, such as "kill".
void timeline_add(struct timeline *timeline, const char *kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
