// Encodes a node's figures for a peer, and decodes a peer's.
#include "server/admin/ask.h"

#include "common/util.h"

enum {
    ANSWER_VERSION = 1
};

void ask_answer(const struct server_api *server, struct bytes question, struct buf *answer) {
    (void)question;
    struct snapshot snapshot;
    server->snapshot(server->context, &snapshot);
    Ringcache__Admin__Figure figures[METRIC_ROWS];
    Ringcache__Admin__Figure *figure_list[METRIC_ROWS];
    Ringcache__Admin__HotKey keys[HOT_KEYS_TRACKED];
    Ringcache__Admin__HotKey *key_list[HOT_KEYS_TRACKED];
    Ringcache__Admin__AskAnswer message = RINGCACHE__ADMIN__ASK_ANSWER__INIT;
    message.version = ANSWER_VERSION;
    message.release = RINGCACHE_VERSION;
    message.ring_checksum = snapshot.ring_checksum;
    message.figures = figure_list;
    message.hot_keys = key_list;
    for (size_t i = 0; i < METRIC_ROWS; i++) {
        ringcache__admin__figure__init(figure_list[message.n_figures++] = &figures[i]);
        figures[i].name = (char *)metrics[i].name;
        figures[i].value = metric_value(&metrics[i], &snapshot);
    }
    for (size_t i = 0; i < snapshot.hot_keys.count; i++) {
        struct hot_key *key = &snapshot.hot_keys.keys[i];
        ringcache__admin__hot_key__init(key_list[message.n_hot_keys++] = &keys[i]);
        keys[i].id = key->id;
        keys[i].start = (ProtobufCBinaryData){hot_key_bytes(key).size, key->start};
        keys[i].size = key->size;
        keys[i].database = key->db;
        keys[i].slot = key->slot;
        keys[i].per_second = key->per_second;
    }
    uint8_t *room = buf_reserve(answer, ringcache__admin__ask_answer__get_packed_size(&message));
    if (room) {
        answer->size += ringcache__admin__ask_answer__pack(&message, room);
    }
}

Ringcache__Admin__AskAnswer *ask_decode(struct bytes answer) {
    if (answer.size > ASK_MAX_ANSWER_BYTES) {
        return NULL;
    }
    Ringcache__Admin__AskAnswer *message =
        ringcache__admin__ask_answer__unpack(NULL, answer.size, answer.data);
    if (message && message->version != ANSWER_VERSION) {
        ask_free(message);
        return NULL;
    }
    return message;
}

void ask_free(Ringcache__Admin__AskAnswer *answer) {
    if (answer) {
        ringcache__admin__ask_answer__free_unpacked(answer, NULL);
    }
}

void ask_add_hot_keys(const Ringcache__Admin__AskAnswer *answer, struct hot_key_list *list) {
    for (size_t i = 0; i < answer->n_hot_keys; i++) {
        const Ringcache__Admin__HotKey *given = answer->hot_keys[i];
        struct hot_key key = {.id = given->id,
                              .per_second = given->per_second,
                              .size = given->size,
                              .slot = (uint16_t)given->slot,
                              .db = (uint8_t)given->database};
        size_t shown = hot_key_bytes(&key).size;
        bool plausible = given->per_second > 0 && given->per_second < 1e12; // false for NaN too
        if (!plausible || given->start.len < shown || given->slot >= RING_SLOTS) {
            continue;
        }
        if (shown) {
            memcpy(key.start, given->start.data, shown);
        }
        hot_key_list_add(list, &key);
    }
}
