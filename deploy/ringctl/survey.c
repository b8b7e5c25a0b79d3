// A look at a whole cluster.
#include "deploy/ringctl/survey.h"

#include "common/util.h"

#include <stdio.h>
#include <stdlib.h>

// The node that gave the ring is asked the same way again, since --server may be a tunnel to it.
static void ask_member(struct survey_row *row, struct ringcache *client, bool gave_ring) {
    const member_message *address = gave_ring ? NULL : row->member;
    row->stats = ask(client, address, ASK_STATS, NULL);
    if (!row->stats) {
        (void)snprintf(row->error, sizeof(row->error), "%s", ringcache_error(client));
    } else if (strcmp(stat_text(row->stats, "name"), row->member->name) != 0) {
        (void)snprintf(row->error, sizeof(row->error), "another node answered at its address");
        ask_free(row->stats);
        row->stats = NULL;
    } else {
        row->hot_keys = ask(client, address, ASK_HOT_KEYS, NULL);
    }
}

static void add_hot_key(struct survey *survey, const Ringcache__Client__HotKey *key) {
    for (size_t i = 0; i < survey->hot_key_count; i++) {
        const Ringcache__Client__HotKey *known = survey->hot_keys[i].key;
        if (known->slot == key->slot && known->database == key->database &&
            known->key_size == key->key_size &&
            bytes_equal(bytes_of(known->key.data, known->key.len),
                        bytes_of(key->key.data, key->key.len))) {
            survey->hot_keys[i].per_second += key->per_second;
            return;
        }
    }
    survey->hot_keys =
        must_realloc(survey->hot_keys, (survey->hot_key_count + 1) * sizeof(*survey->hot_keys));
    survey->hot_keys[survey->hot_key_count++] = (struct survey_hot_key){key, key->per_second};
}

static int hotter_first(const void *left, const void *right) {
    double a = ((const struct survey_hot_key *)left)->per_second;
    double b = ((const struct survey_hot_key *)right)->per_second;
    return (a < b) - (a > b);
}

static void add_up(struct survey *survey, const struct survey_row *row) {
    uint64_t keys = stat_number(row->stats, "ring_owned_keys");
    survey->keys += keys;
    survey->protected_keys += stat_number(row->stats, "ring_protected_keys");
    survey->protected_hits +=
        (double)(keys * stat_number(row->stats, "ring_protected_hits_percent")) / 100;
    if (stat_number(row->stats, "evictions")) {
        uint64_t age_s = stat_number(row->stats, "eviction_age_seconds");
        survey->eviction_age_s = MIN_OF(survey->eviction_age_s, age_s);
    }
    survey->slots_to_move += stat_number(row->stats, "ring_slots_to_receive");
    survey->slots_short += stat_number(row->stats, "ring_slots_short");
    survey->settled &=
        row->member->state == MEMBER_STATE(ALIVE) && stat_number(row->stats, "ring_settled") &&
        strtoull(stat_text(row->stats, "ring_checksum"), NULL, 16) == survey->ring->checksum;
    for (size_t i = 0; row->hot_keys && i < row->hot_keys->hot_keys->n_keys; i++) {
        add_hot_key(survey, row->hot_keys->hot_keys->keys[i]);
    }
}

enum ringcache_status survey_take(struct survey *survey, struct ringcache *client) {
    enum ringcache_status status = RINGCACHE_OK;
    *survey = (struct survey){.answer = ask(client, NULL, ASK_RING, &status),
                              .eviction_age_s = UINT64_MAX};
    if (!survey->answer) {
        return status;
    }
    const ring_message *ring = survey->ring = survey->answer->ring;
    survey->rows = must_calloc(ring->n_members, sizeof(*survey->rows));
    for (size_t i = 0; i < ring->n_holders; i += ring->holders_per_slot) {
        survey->rows[ring->holders[i]].owned_slots++;
    }
    survey->settled = true;
    for (size_t i = 0; i < ring->n_members; i++) {
        struct survey_row *row = &survey->rows[i];
        row->member = ring->members[i];
        if (member_is_gone(row->member)) {
            continue;
        }
        ask_member(row, client, i == ring->self);
        if (member_is_set_aside(row->member)) {
            survey->set_aside++;
        } else {
            survey->members++;
            add_up(survey, row);
        }
    }
    if (survey->hot_key_count) {
        qsort(survey->hot_keys, survey->hot_key_count, sizeof(*survey->hot_keys), hotter_first);
    }
    return RINGCACHE_OK;
}

void survey_free(struct survey *survey) {
    for (size_t i = 0; survey->ring && i < survey->ring->n_members; i++) {
        ask_free(survey->rows[i].stats);
        ask_free(survey->rows[i].hot_keys);
    }
    free(survey->rows);
    free(survey->hot_keys);
    ask_free(survey->answer);
}
