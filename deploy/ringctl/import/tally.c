// Counts what became of the source's keys, and shows why some were skipped.
#include "deploy/ringctl/import/tally.h"

#include "common/text.h"
#include "common/util.h"
#include "deploy/ringctl/print.h"

#include <inttypes.h>
#include <stdio.h>

static const struct {
    const char *name, *text;
} reasons[OUTCOME_COUNT] = {
    [SKIPPED_TYPE] = {"type", "of a type that ringcache lacks"},
    [SKIPPED_DATABASE] = {"database", "in a database above 15; see --into-db"},
    [SKIPPED_TOO_LARGE] = {"too_large", "too large for the nodes' --max-value or another limit"},
    [SKIPPED_NO_MEMORY] = {"no_memory", "refused for lack of memory"},
    [SKIPPED_CHANGING] = {"changing", "that changed while being read"},
    [SKIPPED_UNREADABLE] = {"unreadable", "that the source would not give"},
    [SKIPPED_REFUSED] = {"refused", "that ringcache refused"},
};

void tally_add(struct tally *tally, enum outcome outcome, int database, struct bytes key,
               const char *detail) {
    uint64_t place = tally->counts[outcome]++;
    if (outcome >= FIRST_SKIPPED && place < TALLY_EXAMPLES) {
        struct example *example = &tally->examples[outcome][place];
        example->database = database;
        example->key_size = MIN_OF(key.size, sizeof(example->key));
        memcpy(example->key, key.data, example->key_size);
        (void)snprintf(example->detail, sizeof(example->detail), "%s", detail ? detail : "");
    }
}

static uint64_t sum_from(const struct tally *tally, enum outcome first) {
    uint64_t sum = 0;
    for (size_t i = first; i < OUTCOME_COUNT; i++) {
        sum += tally->counts[i];
    }
    return sum;
}

uint64_t tally_seen(const struct tally *tally) {
    return sum_from(tally, OUTCOME_COPIED);
}

uint64_t tally_skipped(const struct tally *tally) {
    return sum_from(tally, FIRST_SKIPPED);
}

void tally_add_counts(const struct tally *tally, cJSON *object) {
    json_add_count(object, "copied", tally->counts[OUTCOME_COPIED]);
    json_add_count(object, "existed", tally->counts[OUTCOME_EXISTED]);
    json_add_count(object, "gone", tally->counts[OUTCOME_GONE]);
    json_add_count(object, "skipped", tally_skipped(tally));
}

void tally_add_reasons(const struct tally *tally, cJSON *object) {
    cJSON *all = cJSON_AddObjectToObject(object, "reasons");
    for (size_t i = FIRST_SKIPPED; i < OUTCOME_COUNT; i++) {
        if (!tally->counts[i]) {
            continue;
        }
        cJSON *reason = cJSON_AddObjectToObject(all, reasons[i].name);
        json_add_count(reason, "keys", tally->counts[i]);
        cJSON *examples = cJSON_AddArrayToObject(reason, "examples");
        for (size_t j = 0; j < MIN_OF(tally->counts[i], TALLY_EXAMPLES); j++) {
            const struct example *example = &tally->examples[i][j];
            cJSON *shown = json_append_object(examples);
            json_add_count(shown, "db", (uint64_t)example->database);
            json_add_bytes(shown, "key", bytes_of(example->key, example->key_size));
            json_add_shown(shown, "detail", example->detail);
        }
    }
}

void tally_print_reasons(const struct tally *tally) {
    for (size_t i = FIRST_SKIPPED; i < OUTCOME_COUNT; i++) {
        if (tally->counts[i]) {
            print_line("skipped %" PRIu64 " %s:", tally->counts[i], reasons[i].text);
        }
        for (size_t j = 0; j < MIN_OF(tally->counts[i], TALLY_EXAMPLES); j++) {
            const struct example *example = &tally->examples[i][j];
            print_line("  db %d  %s%s%s", example->database,
                       TEXT_SHOWN(bytes_of(example->key, example->key_size)),
                       *example->detail ? "  " : "", example->detail);
        }
    }
}
