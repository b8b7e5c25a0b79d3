// ringctl locate: the way from a key to its owner, step by step.
#include "common/text.h"
#include "common/util.h"
#include "deploy/ringctl/ask.h"
#include "deploy/ringctl/print.h"

#include <inttypes.h>
#include <stdlib.h>

struct location {
    struct bytes key, tag;
    unsigned hash, slot;
    uint64_t position;
    struct ring_label label;
    const char *label_node;
    const uint32_t *holders; // as the node gave them
};

static void print_json(const struct location *at, const ring_message *ring) {
    cJSON *object = cJSON_CreateObject();
    json_add_bytes(object, "key", at->key);
    json_add_bytes(object, "hashed", at->tag);
    json_add_count(object, "hash", at->hash);
    json_add_count(object, "slot", at->slot);
    json_add_hex(object, "position", at->position);
    cJSON *label = cJSON_AddObjectToObject(object, "label");
    json_add_shown(label, "node", at->label_node);
    json_add_count(label, "number", at->label.number);
    json_add_hex(label, "position", at->label.position);
    json_add_shown(object, "owner", ring->members[at->holders[0]]->name);
    cJSON *holders = cJSON_AddArrayToObject(object, "holders");
    for (unsigned i = 0; i < ring->holders_per_slot; i++) {
        const member_message *member = ring->members[at->holders[i]];
        char address[MEMBER_ADDRESS_BYTES];
        cJSON *holder = json_append_object(holders);
        json_add_shown(holder, "name", member->name);
        json_add_shown(holder, "address", member_address(address, member->host, member->port));
    }
    json_print(object);
}

static void print_text(const struct location *at, const ring_message *ring) {
    print_line("key    %s", TEXT_SHOWN(at->key));
    if (at->tag.size == at->key.size) {
        print_line("hash   %u (CRC16 of the key)", at->hash);
    } else {
        print_line("hash   %u (CRC16 of the tag %s)", at->hash, TEXT_SHOWN(at->tag));
    }
    print_line("slot   %u, at %016" PRIx64 " on the ring", at->slot, at->position);
    print_line("label  %u of %s, the next one, at %016" PRIx64, at->label.number, at->label_node,
               at->label.position);
    for (unsigned i = 0; i < ring->holders_per_slot; i++) {
        const member_message *member = ring->members[at->holders[i]];
        char address[MEMBER_ADDRESS_BYTES];
        print_line("%s  %s (%s)", i ? "copy " : "owner", member->name,
                   member_address(address, member->host, member->port));
    }
}

// The node sends the table of slots but no labels, so the ring is built again here.
static enum exit_code show(const struct invocation *call, const ring_message *ring) {
    struct ring_node *nodes = must_calloc(ring->n_members, sizeof(*nodes));
    for (size_t i = 0; i < ring->n_members; i++) {
        nodes[i] = member_ring_node(ring->members[i]);
    }
    struct ring *built = ring_like(ring, nodes, ring->n_members);
    free(nodes);
    if (!built || !ring->holders_per_slot || !ring_holder_count(built)) {
        ring_free(built);
        return print_failure(call, EXIT_FAILED, "%s",
                             built ? "no node is on the ring: all are leaving" : "out of memory");
    }
    struct location at = {.key = bytes_of_text(call->operands[0])};
    at.tag = ring_tag_of(at.key);
    at.hash = ring_hash_of(at.key);
    at.slot = ring_slot_of(at.key);
    at.position = ring_slot_position(built, at.slot);
    at.label = ring_slot_label(built, at.slot);
    at.label_node = ring->members[at.label.node]->name;
    at.holders = &ring->holders[(size_t)at.slot * ring->holders_per_slot];
    ring_free(built);
    (call->json ? print_json : print_text)(&at, ring);
    return EXIT_DONE;
}

static enum exit_code locate(const struct invocation *call, struct ringcache *client) {
    response_message *response = ask_ring(call, client);
    enum exit_code code = response ? show(call, response->ring) : EXIT_FAILED;
    ask_free(response);
    return code;
}

const struct command command_locate = {
    .name = "locate",
    .operands = "KEY",
    .summary = "Show a key's hash, slot, label, owner and copies.",
    .min_operands = 1,
    .max_operands = 1,
    .run_connected = locate,
};
