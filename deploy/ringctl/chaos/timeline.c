// Prints events, and keeps them as JSON.
#include "deploy/ringctl/chaos/timeline.h"

#include "common/monotonic.h"
#include "common/text.h"
#include "deploy/ringctl/print.h"

#include <stdarg.h>

void timeline_init(struct timeline *timeline, FILE *live) {
    *timeline =
        (struct timeline){.live = live, .start_ms = monotonic_ms(), .events = cJSON_CreateArray()};
    pthread_mutex_init(&timeline->lock, NULL);
}

void timeline_free(struct timeline *timeline) {
    cJSON_Delete(timeline->events);
    pthread_mutex_destroy(&timeline->lock);
}

double timeline_seconds(const struct timeline *timeline) {
    return (double)(monotonic_ms() - timeline->start_ms) / 1000;
}

void timeline_add(struct timeline *timeline, const char *kind, const char *format, ...) {
    char raw[512];
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);
    text_escape_into(text, sizeof text, bytes_of_text(raw));

    pthread_mutex_lock(&timeline->lock);
    double seconds = timeline_seconds(timeline);
    (void)fprintf(timeline->live, "%8.2f s  %-9s %s\n", seconds, kind, text);
    (void)fflush(timeline->live);
    cJSON *event = json_append_object(timeline->events);
    cJSON_AddNumberToObject(event, "seconds", seconds);
    cJSON_AddStringToObject(event, "kind", kind);
    cJSON_AddStringToObject(event, "text", text);
    pthread_mutex_unlock(&timeline->lock);
}
