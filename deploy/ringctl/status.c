// ringctl status: the members, the progress of a rebalance, and the hottest keys.
#include "common/text.h"
#include "common/util.h"
#include "deploy/ringctl/print.h"
#include "deploy/ringctl/survey.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

enum {
    HOT_KEYS_SHOWN = 10
};

// The part of a rebalance that is done, counted from the most slots seen waiting since it began.
static double rebalanced(const struct survey *survey, uint64_t most_slots) {
    return most_slots ? 1 - (double)survey->slots_to_move / (double)most_slots : survey->settled;
}

static double share_of(const struct survey_row *row) {
    return (double)row->owned_slots / RING_SLOTS;
}

static double share_of_keys(const struct survey *survey, double count) {
    return survey->keys ? count / (double)survey->keys : 1;
}

static const char *owner_name(const ring_message *ring, unsigned slot) {
    size_t index = (size_t)slot * ring->holders_per_slot;
    return index < ring->n_holders ? ring->members[ring->holders[index]]->name : "";
}

static void add_member_json(cJSON *object, const struct survey_row *row) {
    const member_message *member = row->member;
    char address[MEMBER_ADDRESS_BYTES];
    json_add_shown(object, "name", member->name);
    json_add_shown(object, "address", member_address(address, member->host, member->port));
    json_add_shown(object, "state", member_state_name(member));
    if (member_is_set_aside(member)) {
        json_add_shown(object, "reason", member->aside_reason);
        json_add_shown(object, "reason_text", member->aside_text);
    }
    json_add_shown(object, "zone", member->zone);
    json_add_count(object, "weight", member->weight);
    cJSON_AddNumberToObject(object, "share", share_of(row));
    if (row->error[0]) {
        json_add_shown(object, "error", row->error);
    }
    if (!row->stats) {
        return;
    }
    json_add_count(object, "keys", stat_number(row->stats, "ring_owned_keys"));
    json_add_count(object, "memory_bytes", stat_number(row->stats, "memory_used_bytes"));
    cJSON *stats = cJSON_AddObjectToObject(object, "stats");
    for (size_t i = 0; i < row->stats->stats->n_stats; i++) {
        const Ringcache__Client__Stat *stat = row->stats->stats->stats[i];
        if (stat->value_case == RINGCACHE__CLIENT__STAT__VALUE_NUMBER) {
            json_add_count(stats, stat->name, stat->number);
        } else if (stat->value_case == RINGCACHE__CLIENT__STAT__VALUE_TEXT) {
            json_add_shown(stats, stat->name, stat->text);
        }
    }
}

static void print_json(const struct survey *survey, bool watching, uint64_t most_slots) {
    const ring_message *ring = survey->ring;
    cJSON *object = cJSON_CreateObject();
    json_add_shown(object, "cluster", ring->cluster);
    json_add_hex(object, "checksum", ring->checksum);
    json_add_count(object, "copies", ring->copies);
    json_add_count(object, "keys", survey->keys);
    cJSON_AddNumberToObject(object, "protected_keys_share",
                            share_of_keys(survey, (double)survey->protected_keys));
    cJSON_AddNumberToObject(object, "protected_hits_share",
                            share_of_keys(survey, survey->protected_hits));
    if (survey->eviction_age_s != UINT64_MAX) {
        json_add_count(object, "eviction_age_seconds", survey->eviction_age_s);
    }
    cJSON_AddBoolToObject(object, "settled", survey->settled);
    json_add_count(object, "set_aside", survey->set_aside);
    json_add_count(object, "slots_to_move", survey->slots_to_move);
    json_add_count(object, "slots_short", survey->slots_short);
    if (watching) {
        cJSON_AddNumberToObject(object, "progress", rebalanced(survey, most_slots));
    }
    cJSON *members = cJSON_AddArrayToObject(object, "members");
    for (size_t i = 0; i < ring->n_members; i++) {
        add_member_json(json_append_object(members), &survey->rows[i]);
    }
    cJSON *hot_keys = cJSON_AddArrayToObject(object, "hot_keys");
    for (size_t i = 0; i < MIN_OF(survey->hot_key_count, (size_t)HOT_KEYS_SHOWN); i++) {
        const Ringcache__Client__HotKey *key = survey->hot_keys[i].key;
        cJSON *hot = json_append_object(hot_keys);
        json_add_bytes(hot, "key", bytes_of(key->key.data, key->key.len));
        json_add_count(hot, "key_size", key->key_size);
        json_add_count(hot, "database", key->database);
        cJSON_AddNumberToObject(hot, "per_second", survey->hot_keys[i].per_second);
        json_add_shown(hot, "owner", owner_name(ring, key->slot));
    }
    json_print(object);
}

static void add_figures(struct table *table, const response_message *stats) {
    char used[TEXT_SIZE_BYTES];
    char limit[TEXT_SIZE_BYTES];
    table_add(table, "%" PRIu64, stat_number(stats, "ring_owned_keys"));
    table_add(table, "%" PRIu64, stat_number(stats, "ring_copy_keys"));
    table_add(table, "%s / %s", text_size(used, stat_number(stats, "memory_used_bytes")),
              text_size(limit, stat_number(stats, "memory_limit_bytes")));
    if (stat_number(stats, "ring_settled")) {
        table_add(table, "settled");
    } else if (!stat_number(stats, "ring_serving")) {
        table_add(table, "not serving");
    } else {
        table_add(table, "%" PRIu64 " in, %" PRIu64 " out",
                  stat_number(stats, "ring_slots_to_receive"),
                  stat_number(stats, "ring_slots_to_send"));
    }
}

static void print_members(const struct survey *survey) {
    struct table table = {.alignment = "llllrrrrrl"};
    table_add_all(&table, "NAME|ADDRESS|STATE|ZONE|WEIGHT|SHARE|KEYS|COPIES|MEMORY|SLOTS");
    for (size_t i = 0; i < survey->ring->n_members; i++) {
        const struct survey_row *row = &survey->rows[i];
        const member_message *member = row->member;
        char address[MEMBER_ADDRESS_BYTES];
        table_add(&table, "%s", member->name);
        table_add(&table, "%s", member_address(address, member->host, member->port));
        table_add(&table, "%s", member_state_name(member));
        table_add(&table, "%s", member->zone[0] ? member->zone : "-");
        table_add(&table, "%u", member->weight);
        table_add(&table, "%.1f%%", 100 * share_of(row));
        if (row->stats) {
            add_figures(&table, row->stats);
        } else {
            table_add_all(&table, row->error[0] ? "-|-|-|no answer" : "-|-|-|-");
        }
    }
    table_print(&table);
    for (size_t i = 0; i < survey->ring->n_members; i++) {
        const member_message *member = survey->rows[i].member;
        if (member_is_set_aside(member)) {
            print_line("%s is set aside (%s): %s", member->name, member->aside_reason,
                       member->aside_text);
        }
        if (survey->rows[i].error[0]) {
            print_line("%s: %s", member->name, survey->rows[i].error);
        }
    }
}

static void print_hot_keys(const struct survey *survey) {
    struct table table = {.alignment = "lrrl"};
    table_add_all(&table, "HOTTEST KEYS|DB|PER SECOND|OWNER");
    for (size_t i = 0; i < MIN_OF(survey->hot_key_count, (size_t)HOT_KEYS_SHOWN); i++) {
        const Ringcache__Client__HotKey *key = survey->hot_keys[i].key;
        table_add(&table, "%s%s", TEXT_SHOWN(bytes_of(key->key.data, key->key.len)),
                  key->key_size > key->key.len ? "..." : "");
        table_add(&table, "%u", key->database);
        table_add(&table, "%.1f", survey->hot_keys[i].per_second);
        table_add(&table, "%s", owner_name(survey->ring, key->slot));
    }
    putchar('\n');
    table_print(&table);
}

static void print_text(const struct survey *survey, bool watching, uint64_t most_slots) {
    const ring_message *ring = survey->ring;
    char aside[48] = "";
    if (survey->set_aside) {
        (void)snprintf(aside, sizeof aside, " and %zu set aside", survey->set_aside);
    }
    print_line("cluster %s: %zu member%s%s, %" PRIu64 " key%s, %u cop%s of each, %s", ring->cluster,
               survey->members, survey->members == 1 ? "" : "s", aside, survey->keys,
               survey->keys == 1 ? "" : "s", ring->holders_per_slot,
               ring->holders_per_slot == 1 ? "y" : "ies",
               survey->settled ? "settled" : "not settled");
    if (survey->settled && survey->slots_short) {
        printf("%" PRIu64 " slots are short of copies, for which there is no room\n",
               survey->slots_short);
    } else if (survey->slots_to_move || survey->slots_short) {
        char bar[BAR_BYTES];
        printf("rebalancing%s%s: %" PRIu64 " slots to move, %" PRIu64 " short of copies\n",
               watching ? " " : "",
               watching ? progress_bar(bar, rebalanced(survey, most_slots)) : "",
               survey->slots_to_move, survey->slots_short);
    }
    if (ring->holders_per_slot > 1 && survey->protected_keys < survey->keys) {
        printf("%u%% of keys, with about %u%% of hits, have a copy and would survive their node's "
               "loss\n",
               (unsigned)(100 * share_of_keys(survey, (double)survey->protected_keys)),
               (unsigned)(100 * share_of_keys(survey, survey->protected_hits)));
    }
    if (survey->eviction_age_s != UINT64_MAX) {
        printf("the latest evicted keys had gone unused for %" PRIu64 " s or more\n",
               survey->eviction_age_s);
    }
    putchar('\n');
    print_members(survey);
    if (survey->hot_key_count) {
        print_hot_keys(survey);
    }
}

static enum exit_code status(const struct invocation *call, struct ringcache *client) {
    int64_t interval_ms = 1000;
    if (!flag_duration(call, "interval", &interval_ms)) {
        return EXIT_USAGE;
    }
    bool watching = flag_text(call, "watch");
    uint64_t most_slots = 0;
    for (bool first = true;; first = false) {
        struct survey survey;
        enum ringcache_status outcome = survey_take(&survey, client);
        if (watching && !call->json) {
            (void)fputs(isatty(STDOUT_FILENO) ? "\033[H\033[2J" : "\n", stdout);
        }
        if (outcome == RINGCACHE_OK) {
            most_slots = survey.settled ? 0 : MAX_OF(most_slots, survey.slots_to_move);
            (call->json ? print_json : print_text)(&survey, watching, most_slots);
        } else {
            print_client_error(call, client, outcome);
        }
        survey_free(&survey);
        // Once a watch has begun, it waits for a cluster that is out of reach to come back.
        if (!watching || (first && outcome != RINGCACHE_OK) || fflush(stdout) != 0) {
            return outcome == RINGCACHE_OK ? EXIT_DONE : EXIT_FAILED;
        }
        poll(NULL, 0, (int)MIN_OF(MAX_OF(interval_ms, 10), INT32_MAX));
    }
}

static const struct flag status_flags[] = {
    {"watch", 'w', NULL, "show it again and again, until Ctrl-C"},
    {"interval", 0, "TIME", "the pause between two looks (default 1s)"},
    {0},
};

const struct command command_status = {
    .name = "status",
    .summary = "Show the members, their shares, keys and memory, and the hottest keys.",
    .flags = status_flags,
    .run_connected = status,
};
