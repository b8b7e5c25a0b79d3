// Builds requests.
#include "tests/sim/cluster/request.h"

#include "common/util.h"
#include "tests/sim/cluster/process.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>

struct op *request_add(struct request *request, enum op_kind kind, unsigned key, uint32_t options) {
    assert(request->count < REQUEST_OPS);
    request->ops[0].group_rest = (uint32_t)request->count;
    request->intents[request->count].key = key;
    struct op *op = &request->ops[request->count++];
    op->kind = kind;
    op->options = options;
    if (key != NO_KEY) {
        const struct key *named = &request->process->world->keys->all[key];
        op->key = (struct store_key){.bytes = bytes_of_text(named->name), .db = named->db};
    }
    return op;
}

void request_give_value(struct request *request, size_t size_bytes) {
    struct intent *intent = &request->intents[request->count - 1];
    struct op *op = &request->ops[request->count - 1];
    intent->value = ++request->process->world->history->last_value;
    intent->room = must_calloc(1, size_bytes);
    (void)snprintf((char *)intent->room, size_bytes, "%" PRId64, intent->value);
    op->value = bytes_of(intent->room, size_bytes);
    op->flags = (uint32_t)intent->value;
}

void request_give_expiry(struct request *request, int64_t ttl_ms) {
    request->intents[request->count - 1].expire_ms = request->process->world->now_ms + ttl_ms;
    request->ops[request->count - 1].expire_ms = process_clock_ms(request->process) + ttl_ms;
}

void request_give_token(struct request *request) {
    const struct world *world = request->process->world;
    struct intent *intent = &request->intents[request->count - 1];
    intent->watched = world->keys->all[intent->key].watched;
    request->ops[request->count - 1].version =
        intent->watched ? world->history->calls[intent->watched - 1].token : 1;
}

void request_rename_staged(struct request *first, struct request *second, unsigned key,
                           uint32_t options) {
    struct intent *staged = first->intents;
    first->ops->key.bytes =
        key_name_stage(&first->process->world->keys->all[key], staged->value, staged->name);
    struct op *op = request_add(second, OP_RENAME, key, options);
    *second->intents = *staged;
    second->intents->room = NULL;
    op->value = op->key.bytes;
    op->key.bytes = bytes_of_text(second->intents->name);
    staged->key = NO_KEY;
}

void request_free(struct request *request) {
    for (size_t i = 0; i < request->count; i++) {
        op_release(&request->ops[i]);
        free(request->intents[i].room);
    }
    free(request);
}
