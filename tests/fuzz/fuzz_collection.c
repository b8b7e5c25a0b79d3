// Fuzzes what a peer may send of a collection: a packed value or an image, and then a patch.
// Whatever is accepted is then read and changed. An input is a byte for the type and the form, two
// for the length of the value or image, that, and the patch.
#include "common/util.h"
#include "server/collection/collection.h"
#include "tests/fuzz/harness.h"

#include <assert.h>

enum {
    IS_IMAGE = 4,
    IS_PACKED_LATER = 8,
};

static void read_all(const struct collection *collection) {
    struct walk walk;
    size_t count = collection_count(collection);
    collection_walk(collection, &walk, 0, count, count % 2);
    if (collection->type == TYPE_LIST) {
        for (struct element element; walk_next(&walk, &element);) {
            assert(element.name.size < collection_element_bytes(collection));
        }
        return;
    }
    for (struct element element, found; walk_next(&walk, &element);) {
        size_t rank = 0;
        assert(!collection_find(collection, element.name, &found, &rank) || rank < count);
        if (collection->type == TYPE_ZSET) {
            assert(collection_rank_of_score(collection, element.score, true) <= count);
            assert(collection_rank_of_name(collection, element.name, true) <= count);
        }
    }
    // Every scan ends.
    for (uint64_t cursor = 0, next = 1; next; cursor = next) {
        next = collection_scan(collection, &walk, cursor, 3);
        assert(!next || next > cursor);
        for (struct element element; walk_next(&walk, &element);) {
        }
    }
}

// Each byte of `script` is one change.
static void change(struct collection *collection, struct bytes script) {
    for (size_t i = 0; i < MIN_OF(script.size, 200); i++) {
        uint8_t byte = script.data[i];
        size_t count = collection_count(collection);
        struct bytes name = bytes_of(script.data + i, MIN_OF(script.size - i, 1U << byte % 12));
        if (byte % 5 == 0 && count) {
            collection_cut(collection, byte % count, MIN_OF(count - byte % count, 3));
        } else if (collection->type == TYPE_LIST) {
            collection_insert(collection, byte % (count + 1), name);
        } else if (byte % 5 == 1) {
            collection_remove(collection, name);
        } else {
            collection_put(collection, &(struct element){name, name, byte % 7});
        }
    }
}

static void use(enum item_type type, struct bytes packed, struct object *object,
                struct bytes script, bool settles) {
    struct collection collection;
    if (collection_open(&collection, type, packed, object)) {
        read_all(&collection);
        if (settles) {
            collection_settle(&collection);
        }
        change(&collection, script);
        collection_settle(&collection);
        read_all(&collection);
    }
    collection_close(&collection);
}

// An object's own image gives the same object, unless its trees have come to differ in size.
static void send_on(enum item_type type, const struct object *object) {
    struct object *copy = object_new(type);
    struct buf image = {0};
    for (uint64_t cursor = 0; !object_write_image(object, &cursor, 100, &image);) {
    }
    bool is_read = object_read_image(copy, buf_bytes(&image)) && object_is_whole(copy);
    assert(type == TYPE_ZSET || is_read == object_is_whole(object));
    assert(type == TYPE_ZSET || object_equal(object, copy));
    buf_free(&image);
    object_free(copy);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < 3) {
        return 0;
    }
    enum item_type type = TYPE_HASH + data[0] % 4;
    struct bytes first = bytes_of(data + 3, MIN_OF((size_t)data[1] << 8 | data[2], size - 3));
    struct bytes patch = bytes_after(bytes_of(data, size), 3 + first.size);
    if (!(data[0] & IS_IMAGE)) {
        use(type, first, NULL, patch, false);
        return 0;
    }
    struct object *object = object_new(type);
    if (object_read_image(object, first) && object_is_whole(object)) {
        struct object *clone = object_clone(object);
        if (object_apply(clone, patch)) {
            send_on(type, clone);
            use(type, bytes_of(NULL, 0), clone, first, false);
        }
        use(type, bytes_of(NULL, 0), object, patch, data[0] & IS_PACKED_LATER);
        object_free(clone);
    }
    while (!object_free_some(object, 500)) {
    }
    return 0;
}
