// Writes an object as an image, and builds one from a peer's image.
//
//   | type | count | size | run | size | run | ...
//
// The numbers are varints. The runs are the leaves of `ranked`, and then those of `named`. A piece
// ends after a run. A cursor is how many elements have been written.
#include "server/collection/object_private.h"

enum {
    VARINT_MAX_BYTES = 10
};

size_t object_image_bytes(const struct object *object) {
    size_t size = object->ranked.element_bytes + object->named.element_bytes;
    return 2 * VARINT_MAX_BYTES + size + size / 64;
}

static void append_varint(struct buf *out, uint64_t number) {
    uint8_t bytes[VARINT_MAX_BYTES];
    buf_append(out, bytes, (size_t)(wire_put_varint(bytes, number) - bytes));
}

bool object_write_image(const struct object *object, uint64_t *cursor, size_t piece_bytes,
                        struct buf *out) {
    size_t count = tree_count(&object->ranked);
    size_t total = count + tree_count(&object->named);
    if (!*cursor) {
        append_varint(out, object->ranked.type);
        append_varint(out, count);
    }
    for (size_t written = 0; *cursor < total && (!written || written < piece_bytes);) {
        struct tree_place leaf = *cursor < count ? tree_locate(&object->ranked, *cursor)
                                                 : tree_locate(&object->named, *cursor - count);
        // The cursor may be from a copy whose leaves end elsewhere.
        const uint8_t *first = run_skip(object->ranked.type, leaf.run.data, leaf.index);
        leaf.run = bytes_after(leaf.run, (size_t)(first - leaf.run.data));
        append_varint(out, leaf.run.size);
        buf_append_bytes(out, leaf.run);
        written += wire_varint_size(leaf.run.size) + leaf.run.size;
        *cursor += leaf.count - leaf.index;
    }
    return *cursor >= total;
}

static bool read_header(struct object *object, struct wire_reader *reader) {
    uint64_t type = wire_get_varint(reader);
    uint64_t count = wire_get_varint(reader);
    object->awaited = type == TYPE_ZSET ? 2 * count : count;
    return !reader->failed && type == object->ranked.type && count <= TREE_MAX_ELEMENTS;
}

static bool read_leaf(struct object *object, struct wire_reader *reader) {
    struct bytes bytes = wire_get_run(reader, wire_get_varint(reader));
    struct tree *tree = &object->ranked;
    size_t room = object->awaited;
    if (tree->type == TYPE_ZSET) {
        size_t each = (tree_count(tree) + tree_count(&object->named) + object->awaited) / 2;
        tree = tree_count(tree) < each ? tree : &object->named;
        room = each - tree_count(tree);
    }
    struct run run;
    if (reader->failed || !run_check(&run, tree->type, bytes) || !run.count || run.count > room) {
        return false;
    }
    object->awaited -= run.count;
    return tree_append_run(tree, &run);
}

bool object_read_image(struct object *object, struct bytes piece) {
    struct wire_reader reader = wire_read(piece);
    bool good = true;
    while (good && reader.at != reader.end) {
        good = object->awaited ? read_leaf(object, &reader)
                               : !object->ranked.root && read_header(object, &reader);
    }
    return good;
}

bool object_is_whole(const struct object *object) {
    return !object->awaited && object->ranked.root;
}
