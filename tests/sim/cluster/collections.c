// Makes operations on lists, and reads their results.
#include "tests/sim/cluster/collections.h"

#include "common/util.h"
#include "server/cluster/node_private.h"
#include "server/collection/collection.h"
#include "server/command/collection_op.h"
#include "server/command/resp_put.h"

#include <inttypes.h>

enum {
    ELEMENT_BYTES = 400,
    SMALL_ELEMENT_BYTES = 40,
    LEAST_ELEMENTS = 4,  // too many to pack
    MOST_ELEMENTS = 250, // several pieces
};

static const uint8_t PADDING[ELEMENT_BYTES];

static struct world *world_of(const struct request *request) {
    return request->process->world;
}

// Gives the last operation `value`, which the request then owns.
static void give_bytes(struct request *request, struct buf *value) {
    struct intent *intent = &request->intents[request->count - 1];
    free(intent->room);
    intent->room = value->data;
    request->ops[request->count - 1].value = buf_bytes(value);
}

static void add_restore(struct request *request, unsigned key) {
    struct world *world = world_of(request);
    struct op *op = request_add(request, OP_RESTORE, key, OP_FROM_IMAGE);
    request_give_value(request, VALUE_BYTES);
    op->number = TYPE_LIST;
    bool is_large = !world->history->evicts && world_chance(world, 30);
    struct collection list;
    collection_open(&list, TYPE_LIST, bytes_of(NULL, 0), NULL);
    collection_insert(&list, 0, op->value);
    for (size_t i = 1; i <= (is_large ? MOST_ELEMENTS : LEAST_ELEMENTS); i++) {
        collection_insert(&list, i, bytes_of(PADDING, sizeof PADDING));
    }
    struct buf image = {0};
    object_write_image(list.object, &(uint64_t){0}, SIZE_MAX / 2, &image);
    collection_close(&list);
    give_bytes(request, &image);
    if (world_chance(world, 30)) {
        request_give_expiry(request, world_between(world, 100, 600000));
    }
}

void action_dump(struct client *client, unsigned key) {
    request_add(client_request(client, "dump"), OP_DUMP, key, 0);
}

void action_restore(struct client *client, unsigned key) {
    add_restore(client_request(client, "restore"), key);
}

void action_set_element(struct client *client, unsigned key) {
    struct request *request = client_request(client, "lset");
    struct op *op = request_add(request, (enum op_kind)OP_LSET, key, 0);
    request_give_value(request, VALUE_BYTES);
    struct buf arguments = {0};
    resp_put_bulk(&arguments, bytes_of_text("0"));
    resp_put_bulk(&arguments, op->value);
    give_bytes(request, &arguments);
}

void action_move_object(struct client *client, unsigned key) {
    struct request *first = client_request(client, "restore to rename");
    add_restore(first, key);
    request_rename_staged(first, client_request(client, "rename object"), key, 0);
}

void action_touch_object(struct client *client, unsigned key) {
    struct request *request = client_request(client, "touch object");
    request_add(request, OP_TOUCH, key, 0);
    if (world_chance(world_of(request), 70)) {
        request_give_expiry(request, world_between(world_of(request), 100, 600000));
    }
}

void action_delete_object(struct client *client, unsigned key) {
    request_add(client_request(client, "delete object"), OP_DELETE, key, 0);
}

void collections_chase(struct client *client, const struct process *process) {
    struct world *world = process->world;
    const struct slots *slots = &process->node->slots;
    if (!slots->outbox.streams) {
        return;
    }
    unsigned key = keys_pick(world, KEY_OBJECT);
    unsigned number = world->keys->all[key].slot;
    SLOT_EACH_COPY(copy, &slots->all[number]) {
        if (outbox_has(&slots->outbox, copy->channel, number) && world_chance(world, 30)) {
            action_delete_object(client, key);
        }
    }
}

struct bytes collections_element(const struct world *world) {
    return bytes_of(PADDING, world->history->evicts ? SMALL_ELEMENT_BYTES : ELEMENT_BYTES);
}

void action_push(struct client *client, unsigned key) {
    struct request *request = client_request(client, "push");
    request_add(request, (enum op_kind)(world_chance(world_of(request), 50) ? OP_LPUSH : OP_RPUSH),
                key, 0);
    struct buf arguments = {0};
    resp_put_bulk(&arguments, collections_element(world_of(request)));
    give_bytes(request, &arguments);
}

void action_length(struct client *client, unsigned key) {
    request_add(client_request(client, "llen"), (enum op_kind)OP_LLEN, key, 0);
}

int64_t collections_read_item(const struct key *key, const struct item *item) {
    struct collection list;
    bool is_list =
        collection_open(&list, TYPE_LIST, item->value, item->object) && item->type == TYPE_LIST;
    size_t count = collection_count(&list);
    int64_t value = -1;
    if (is_list && key_counts(key)) {
        value = (int64_t)count;
    } else if (is_list && (count == LEAST_ELEMENTS + 1 || count == MOST_ELEMENTS + 1)) {
        value = key_read_value(key, collection_at(&list, 0).name);
    }
    collection_close(&list);
    return value;
}

int64_t collections_read_result(const struct key *key, const struct op *op) {
    struct bytes value = op->result.value;
    if (key_counts(key)) {
        int64_t length = -1;
        if (value.size > 3 && bytes_start_with(value, ":")) {
            number_parse_integer(bytes_of(value.data + 1, value.size - 3), &length);
        }
        return length;
    }
    if (op->kind != OP_DUMP) {
        return VALUE_ANY;
    }
    struct item item = {.object = object_new(TYPE_LIST), .type = (uint8_t)op_found_type(op)};
    bool is_whole = object_read_image(item.object, value) && object_is_whole(item.object);
    int64_t id = is_whole ? collections_read_item(key, &item) : -1;
    object_free(item.object);
    return id;
}
