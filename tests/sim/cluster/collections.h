// The clients' use of collections. Every type is replicated alike, so they use only lists.
//
// A KEY_OBJECT is a large list whose first element is an id. A KEY_LIST only has elements added.
#pragma once

#include "tests/sim/cluster/clients.h"

action action_dump, action_restore, action_set_element, action_move_object, action_touch_object,
    action_delete_object, action_push, action_length;

// Perhaps deletes an object that the client's node is sending in pieces, which takes only moments.
void collections_chase(struct client *client, const struct process *process);

// One of those that are added to a KEY_LIST.
struct bytes collections_element(const struct world *world);

// What a list says: its id or, if the key counts, its length. -1 if it makes no sense.
int64_t collections_read_item(const struct key *key, const struct item *item);

// The same from the result of an operation that found it, or VALUE_ANY if that does not tell.
int64_t collections_read_result(const struct key *key, const struct op *op);
