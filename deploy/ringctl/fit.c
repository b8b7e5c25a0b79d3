// Shares the members' figures out over the new ring.
#include "deploy/ringctl/fit.h"

#include "common/util.h"

#include <stdlib.h>

// Of --memory. The rest may go to garbage between compactions.
static const double USABLE_SHARE = 0.85;

static const struct {
    const char *name, *text;
} VERDICTS[] = {
    [FIT_UNKNOWN] = {"unknown",
                     "Whether the keys will fit is unknown, since a member did not answer."},
    [FIT_ALL_COPIES] = {"all_copies", "The keys will fit, with all their copies."},
    [FIT_ONE_COPY] = {"one_copy", "The keys will fit, but cold ones will lose their spare copies."},
    [FIT_READ_ONLY] = {"read_only", "The keys will fit, but not with the copies that --eviction "
                                    "keeps. Writes that add to them will be refused."},
    [FIT_EVICTS] = {"evicts", "The keys will not fit. The coldest will be evicted."},
    [FIT_STUCK] = {"stuck", "The keys will not fit. Those that --eviction protects will stay where "
                            "they are, and a leaving node will lose them at its --drain-timeout."},
};

const char *fit_verdict_name(enum fit_verdict verdict) {
    return VERDICTS[verdict].name;
}

const char *fit_verdict_text(enum fit_verdict verdict) {
    return VERDICTS[verdict].text;
}

// What one of a node's slots takes.
struct slot_size {
    double bytes, pinned_bytes;
};

static const struct survey_row *find_row(const struct survey *survey, const char *name) {
    for (const struct survey_row *row = survey->rows; row < survey->rows + survey->ring->n_members;
         row++) {
        if (row->stats && strcmp(row->member->name, name) == 0) {
            return row;
        }
    }
    return NULL;
}

static struct slot_size read_node(const struct survey_row *known, struct fit_row *row) {
    const response_message *stats = known->stats;
    row->memory_bytes = (double)stat_number(stats, "memory_limit_bytes");
    row->pinned_limit_bytes = (double)stat_number(stats, "memory_pinned_limit_bytes");
    double share = (double)stat_number(stats, "ring_owned_keys") /
                   (double)MAX_OF(stat_number(stats, "items"), 1) / MAX_OF(known->owned_slots, 1);
    return (struct slot_size){share * (double)stat_number(stats, "memory_used_bytes"),
                              share * (double)stat_number(stats, "memory_pinned_bytes")};
}

static enum fit_verdict judge(const struct fit_row *row) {
    if (row->pinned_limit_bytes > 0 && row->pinned_key_bytes > row->pinned_limit_bytes) {
        return FIT_STUCK;
    }
    if (row->key_bytes > USABLE_SHARE * row->memory_bytes) {
        return FIT_EVICTS;
    }
    if (row->pinned_limit_bytes > 0 && row->all_pinned_bytes > row->pinned_limit_bytes) {
        return FIT_READ_ONLY;
    }
    return row->all_bytes > USABLE_SHARE * row->memory_bytes ? FIT_ONE_COPY : FIT_ALL_COPIES;
}

static void share_out(const struct ring *old_ring, const struct ring *new_ring,
                      const struct slot_size *sizes, struct fit_row *rows) {
    for (unsigned slot = 0; slot < RING_SLOTS; slot++) {
        struct slot_size size = sizes[ring_holders(old_ring, slot)[0]];
        for (unsigned i = 0; i < ring_holder_count(new_ring); i++) {
            struct fit_row *row = &rows[ring_holders(new_ring, slot)[i]];
            row->key_bytes += i ? 0 : size.bytes;
            row->pinned_key_bytes += i ? 0 : size.pinned_bytes;
            row->all_bytes += size.bytes;
            row->all_pinned_bytes += size.pinned_bytes;
        }
    }
}

enum fit_verdict fit_estimate(const struct survey *survey, const struct ring *old_ring,
                              const struct ring *new_ring, const struct ring_node *nodes,
                              struct fit_row *rows, size_t count) {
    struct slot_size *sizes = must_calloc(count, sizeof *sizes);
    struct fit_row sum = {0};
    double weight = 0;
    bool is_known = true;
    for (size_t i = 0; i < count; i++) {
        const struct survey_row *known = find_row(survey, nodes[i].name);
        is_known &= known || !ring_share(old_ring, (unsigned)i).owned_slots;
        if (known) {
            sizes[i] = read_node(known, &rows[i]);
            sum.memory_bytes += rows[i].memory_bytes;
            sum.pinned_limit_bytes += rows[i].pinned_limit_bytes;
            weight += known->member->weight;
        }
    }
    share_out(old_ring, new_ring, sizes, rows);
    free(sizes);
    enum fit_verdict verdict = FIT_UNKNOWN;
    for (size_t i = 0; is_known && i < count; i++) {
        if (rows[i].memory_bytes == 0) {
            rows[i].memory_bytes = sum.memory_bytes / weight * nodes[i].weight;
            rows[i].pinned_limit_bytes = sum.pinned_limit_bytes / weight * nodes[i].weight;
        }
        enum fit_verdict own = judge(&rows[i]);
        verdict = MAX_OF(verdict, own);
    }
    return verdict;
}
