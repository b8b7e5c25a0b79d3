// OP_PICK: part of a collection, so that a procedure need not load the whole.
#include "server/command/access.h"
#include "server/command/handlers.h"
#include "server/command/range.h"
#include "server/command/whole_item.h"

enum {
    MOST_RANGE_ARGUMENTS = 32
};

static void put_element(struct buf *out, enum item_type type, const struct element *element) {
    size_t size = element_size(type, element);
    uint8_t *at = buf_reserve(out, size);
    if (at) {
        element_write(type, at, element);
        out->size += size;
    }
}

static enum op_status pick_names(const struct collection *collection, struct bytes names,
                                 struct buf *out) {
    struct element element;
    for (struct bytes name; collection->type != TYPE_LIST && arguments_take_bulk(&names, &name);) {
        if (collection_find(collection, name, &element, NULL)) {
            put_element(out, collection->type, &element);
        }
    }
    return names.size ? OP_INVALID : OP_OK;
}

static enum op_status pick_range(const struct collection *collection, struct op *op,
                                 struct buf *out) {
    struct bytes words[MOST_RANGE_ARGUMENTS];
    struct arguments args = {words, 0, out};
    struct bytes rest = op->value;
    while (args.count < MOST_RANGE_ARGUMENTS && arguments_take_bulk(&rest, &words[args.count])) {
        args.count++;
    }
    struct range range;
    if (collection->type != TYPE_ZSET) {
        return OP_WRONG_TYPE;
    }
    if (rest.size || args.count < 2 || !range_parse(&args, RANGE_CHOSEN | RANGE_STORED, &range)) {
        return OP_INVALID;
    }
    struct span span = range_resolve(&range, collection);
    size_t skipped = (uint64_t)op->number < span.count ? (size_t)op->number : span.count;
    op->result.number = (int64_t)span.count;
    struct walk walk;
    collection_walk(collection, &walk, span.rank + skipped, span.count - skipped, false);
    for (struct element element;
         out->size < WHOLE_ITEM_PIECE_BYTES / 8 && !out->failed && walk_next(&walk, &element);) {
        put_element(out, collection->type, &element);
    }
    return OP_OK;
}

void pick_elements(struct exec *exec, struct op *op, struct item *item) {
    struct collection collection;
    if (item->type == TYPE_STRING ||
        !collection_open(&collection, (enum item_type)item->type, item->value, item->object)) {
        op->result.status = OP_WRONG_TYPE;
        return;
    }
    struct buf out = {0};
    op->result.number = (int64_t)collection_count(&collection);
    if (op->options & OP_PICK_RANGE) {
        op->result.status = pick_range(&collection, op, &out);
    } else if (op->options & OP_PICK_NAMES) {
        op->result.status = pick_names(&collection, op->value, &out);
    }
    if (op->result.status == OP_OK && out.failed) {
        op->result.status = OP_NO_MEMORY;
    } else if (op->result.status == OP_OK) {
        exec_return_value(exec, op, buf_bytes(&out));
    }
    buf_free(&out);
    collection_close(&collection);
}
