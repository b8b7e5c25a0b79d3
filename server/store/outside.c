// Copies and frees the items that callers keep outside the store.
#include "common/huge_block.h"
#include "server/store/heap.h"
#include "server/store/state.h"

#include <stdlib.h>

enum {
    FREE_AT_ONCE_BYTES = 32 * 1024
};

bool item_copy(const struct item *item, struct item *copy) {
    uint8_t *value = item->value.size ? malloc(item->value.size) : NULL;
    if (item->value.size && !value) {
        *copy = (struct item){0};
        return false;
    }
    *copy = *item;
    copy->value.data = value ? memcpy(value, item->value.data, item->value.size) : NULL;
    copy->object = item->object ? object_clone(item->object) : NULL;
    return true;
}

uint8_t *item_spliced_value(struct bytes old, size_t offset, struct bytes bytes, size_t size) {
    uint8_t *value = huge_block_advise(calloc(1, size + 1), size);
    if (value && old.size) {
        memcpy(value, old.data, old.size);
    }
    if (value && bytes.size) {
        memcpy(value + offset, bytes.data, bytes.size);
    }
    return value;
}

void store_free_object(struct store *store, struct object *object) {
    if (object && !object_free_some(object, FREE_AT_ONCE_BYTES)) {
        heap_bury(&store->space, object, 0);
    }
}

void store_free_item(struct store *store, struct item *copy) {
    free((void *)copy->value.data);
    store_free_object(store, copy->object);
    *copy = (struct item){0};
}
