// A look at a whole cluster: one node's ring, and each member's own figures. A survey owns all that
// it points to, until survey_free.
#pragma once

#include "deploy/ringctl/ask.h"

enum {
    SURVEY_ERROR_BYTES = 256
};

struct survey_row {
    const member_message *member;
    unsigned owned_slots;               // on the ring, whether or not they have arrived yet
    response_message *stats, *hot_keys; // NULL if it is gone, or did not answer
    char error[SURVEY_ERROR_BYTES];     // why it did not
};

// Points into the rows.
struct survey_hot_key {
    const Ringcache__Client__HotKey *key;
    double per_second; // through all nodes
};

struct survey {
    response_message *answer;
    const ring_message *ring;
    struct survey_row *rows;         // one for each of the ring's members
    struct survey_hot_key *hot_keys; // the hottest first
    size_t hot_key_count;
    uint64_t keys, slots_to_move, slots_short;
    // What would survive the loss of its owner. The hits are weighted by the members' keys.
    uint64_t protected_keys;
    double protected_hits;
    uint64_t eviction_age_s; // the least of the members that have evicted, or UINT64_MAX
    size_t members, set_aside;
    bool settled; // every member but those set aside answered, is settled, and has the same ring
};

// Fails only if no node gives the ring. Call survey_free whatever the result.
enum ringcache_status survey_take(struct survey *survey, struct ringcache *client);
void survey_free(struct survey *survey);
