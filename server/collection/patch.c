// Writes the changes to an object as a patch, and applies a patch from a peer.
#include "server/collection/object_private.h"

void patch_append(struct buf *patch, enum item_type type, const struct change *change) {
    const struct element *element = &change->element;
    uint8_t *at =
        buf_reserve(patch, CHANGE_OVERHEAD_BYTES + element->name.size + element->value.size);
    if (!at) {
        return;
    }
    at = wire_put_varint(at, change->kind);
    if (change->kind != CHANGE_PUT) {
        at = wire_put_varint(at, change->rank);
    }
    if (change->kind == CHANGE_CUT) {
        at = wire_put_varint(at, change->count);
    } else {
        element_write(type, at, element);
        at += element_size(type, element);
    }
    patch->size = (size_t)(at - patch->data);
}

static bool read_change(struct wire_reader *reader, enum item_type type, struct change *change) {
    uint64_t kind = wire_get_varint(reader);
    if (kind < CHANGE_PUT || kind > CHANGE_CUT) {
        return false;
    }
    *change = (struct change){.kind = (enum change_kind)kind};
    if (kind != CHANGE_PUT) {
        change->rank = wire_get_varint(reader);
    }
    if (kind == CHANGE_CUT) {
        change->count = wire_get_varint(reader);
        return !reader->failed;
    }
    return element_read(type, reader, &change->element);
}

bool object_apply(struct object *object, struct bytes patch) {
    struct wire_reader reader = wire_read(patch);
    while (reader.at != reader.end) {
        struct change change;
        if (object->awaited || !read_change(&reader, object->ranked.type, &change) ||
            !object_change(object, &change)) {
            return false;
        }
    }
    return true;
}
