// Writes the cluster's status, the ring and a key's place as JSON.
#include "server/admin/api.h"

#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <time.h>

enum {
    HOT_KEYS_SHOWN = 10,
    HOT_KEYS_CURRENT_MS = 3000, // a silent member's keys are no longer counted after this
};

// What the parts of one status document share.
struct status {
    struct buf *out;
    const struct view *view;
    const struct survey *survey;
    int64_t survey_now_ms;
    int64_t unix_skew_ms; // Unix time minus the node's clock
    struct hot_key_list hot_keys;
};

// Starts an element or a member, with a comma unless it is the first.
static void next(struct buf *out) {
    if (out->size && !strchr("[{", out->data[out->size - 1])) {
        buf_append_text(out, ",");
    }
}

static void write_text(struct buf *out, const char *name, const char *text) {
    next(out);
    buf_printf(out, "\"%s\":", name);
    text_append_json(out, bytes_of_text(text));
}

// JavaScript's numbers cannot hold 64 bits.
static void write_hex(struct buf *out, const char *name, uint64_t value) {
    next(out);
    buf_printf(out, "\"%s\":\"%016" PRIx64 "\"", name, value);
}

static void write_reason(struct buf *out, enum aside_reason reason) {
    write_text(out, "reason", aside_reason_name(reason));
    write_text(out, "reason_text", aside_reason_text(reason));
}

static void write_holders(struct buf *out, const struct view *view, unsigned slot) {
    buf_printf(out, ",\"slot\":%u,\"holders\":[", slot);
    for (unsigned i = 0; view && i < ring_holder_count(view->ring); i++) {
        next(out);
        text_append_json(out, bytes_of_text(view->members[ring_holders(view->ring, slot)[i]].name));
    }
    buf_append_text(out, "]");
}

static void write_figures(struct status *status, uint64_t member_id) {
    struct buf *out = status->out;
    int64_t asked_ms = 0;
    const Ringcache__Admin__AskAnswer *answer = survey_answer(status->survey, member_id, &asked_ms);
    if (!answer) {
        buf_append_text(out, ",\"figures\":null");
        return;
    }
    int64_t age_ms = status->survey_now_ms - asked_ms;
    write_text(out, "release", answer->release);
    write_hex(out, "ring_checksum", answer->ring_checksum);
    buf_printf(out, ",\"figures_age_ms\":%" PRId64 ",\"figures\":{", age_ms);
    for (size_t i = 0; i < answer->n_figures; i++) {
        next(out);
        text_append_json(out, bytes_of_text(answer->figures[i]->name));
        buf_printf(out, ":%" PRIu64, answer->figures[i]->value);
    }
    buf_append_text(out, "}");
    if (age_ms < HOT_KEYS_CURRENT_MS) {
        ask_add_hot_keys(answer, &status->hot_keys);
    }
}

static void write_member(struct status *status, const struct member_status *known) {
    struct buf *out = status->out;
    const struct member *member = &known->member;
    int index = status->view ? view_find(status->view, member->id) : -1;
    bool leaving = member->leaving && known->state == MEMBER_ALIVE;
    struct ring_share share = {0};
    if (index >= 0) {
        share = ring_share(status->view->ring, (unsigned)index);
    }
    next(out);
    buf_append_text(out, "{");
    write_text(out, "name", member->name);
    write_hex(out, "id", member->id);
    write_text(out, "state", leaving ? "leaving" : member_state_name(known->state));
    if (known->state == MEMBER_SET_ASIDE) {
        write_reason(out, member->aside);
    }
    write_text(out, "zone", member->zone);
    write_text(out, "host", member->host);
    buf_printf(out,
               ",\"port\":%u,\"peer_port\":%u,\"memcached_port\":%u,\"http_port\":%u"
               ",\"redis_cluster_port\":%u,\"weight\":%u"
               ",\"since_ms\":%" PRId64 ",\"owned_slots\":%u,\"copy_slots\":%u",
               member->port, member->peer_port, member->memcached_port, member->http_port,
               member->redis_cluster_port, member->weight, known->since_ms + status->unix_skew_ms,
               share.owned_slots, share.copy_slots);
    write_figures(status, index >= 0 ? member->id : 0);
    buf_append_text(out, "}");
}

static void write_events(struct status *status, const struct http_config *config) {
    struct buf *out = status->out;
    size_t count = 0;
    struct member_event *events = config->events(config->context, &count);
    buf_append_text(out, ",\"events\":[");
    for (size_t i = 0; i < count; i++) {
        next(out);
        buf_printf(out, "{\"number\":%" PRIu64 ",\"at_ms\":%" PRId64, events[i].number,
                   events[i].at_ms + status->unix_skew_ms);
        write_text(out, "change", member_change_name(events[i].change));
        write_text(out, "name", events[i].name);
        if (events[i].change == CHANGE_SET_ASIDE) {
            write_reason(out, events[i].reason);
        }
        buf_append_text(out, "}");
    }
    buf_append_text(out, "]");
    free(events);
}

static void write_hot_keys(struct status *status) {
    struct buf *out = status->out;
    buf_append_text(out, ",\"hot_keys\":[");
    for (unsigned i = 0; i < MIN_OF(status->hot_keys.count, HOT_KEYS_SHOWN); i++) {
        const struct hot_key *key = &status->hot_keys.keys[i];
        next(out);
        buf_append_text(out, "{\"key\":");
        text_append_json(out, hot_key_bytes(key));
        buf_printf(out, ",\"truncated\":%s,\"database\":%u,\"per_second\":%.1f",
                   key->size > HOT_KEY_SHOWN_BYTES ? "true" : "false", key->db, key->per_second);
        write_holders(out, status->view, key->slot);
        buf_append_text(out, "}");
    }
    buf_append_text(out, "]");
}

void api_write_status(struct buf *out, const struct http_config *config, const struct view *view,
                      const struct survey *survey, int64_t now_ms) {
    const struct server_api *server = config->server;
    struct snapshot snapshot;
    server->snapshot(server->context, &snapshot);
    struct timespec wall;
    clock_gettime(CLOCK_REALTIME, &wall);
    int64_t unix_ms = (int64_t)wall.tv_sec * 1000 + wall.tv_nsec / 1000000;
    struct status status = {out, view, survey, now_ms, unix_ms - snapshot.now_ms, {0}};

    buf_append_text(out, "{");
    write_text(out, "name", server->options->name);
    write_text(out, "cluster", server->options->cluster);
    write_text(out, "release", RINGCACHE_VERSION);
    write_hex(out, "ring_checksum", view ? ring_checksum(view->ring) : 0);
    buf_printf(out, ",\"now_ms\":%" PRId64 ",\"slots\":%d,\"copies\":%u,\"quorum\":%u", unix_ms,
               RING_SLOTS, view ? view->copies : server->options->copies,
               (unsigned)snapshot.node.quorum);

    size_t count = 0;
    struct member_status *members = server->members(server->context, &count);
    buf_append_text(out, ",\"members\":[");
    for (size_t i = 0; i < count; i++) {
        write_member(&status, &members[i]);
    }
    buf_append_text(out, "]");
    free(members);

    write_events(&status, config);
    write_hot_keys(&status);
    buf_append_text(out, "}\n");
}

void api_write_ring(struct buf *out, const struct view *view) {
    buf_append_text(out, "{");
    write_hex(out, "ring_checksum", view ? ring_checksum(view->ring) : 0);
    buf_append_text(out, ",\"names\":[");
    for (unsigned i = 0; view && i < view->count; i++) {
        next(out);
        text_append_json(out, bytes_of_text(view->members[i].name));
    }
    buf_append_text(out, "],\"owners\":[");
    for (unsigned slot = 0; view && ring_holder_count(view->ring) && slot < RING_SLOTS; slot++) {
        buf_printf(out, "%s%u", slot ? "," : "", ring_holders(view->ring, slot)[0]);
    }
    buf_append_text(out, "]}\n");
}

void api_write_location(struct buf *out, const struct view *view, struct bytes key) {
    buf_append_text(out, "{\"key\":");
    text_append_json(out, key);
    write_holders(out, view, ring_slot_of(key));
    buf_append_text(out, "}\n");
}
