// Lists a slot's keys a page at a time, in an order that survives the slot's move to another node.
//
// A key's position is a hash with a fixed seed, and a page is the keys in a range of positions. The
// store is ordered by a hash with a secret seed, so each page costs a walk of the whole slot. A
// large slot therefore gets large pages, whatever the client asked for.
#include "common/buf.h"
#include "common/util.h"
#include "common/wire.h"
#include "server/command/access.h"
#include "server/command/glob.h"
#include "server/command/handlers.h"

#include <xxhash.h>

enum {
    SMALLEST_PAGE_KEYS = 256,
    PAGES_PER_SLOT = 32, // at most, unless they would pass PAGE_BYTES
    PAGE_BYTES = 1536 * 1024,
    KEY_FIELD = 1,
};

static const uint64_t POSITIONS = (uint64_t)1 << OP_SCAN_POSITION_BITS;

struct scan_page {
    uint64_t start, end; // positions; `end` is not included
    struct glob *glob;
    uint32_t type_filter; // as op.flags
    struct buf keys;
    uint32_t looked_at;
};

// Part of the peer protocol: every release must give the same.
static uint64_t position_of(struct bytes key) {
    return XXH3_64bits(key.data, key.size) >> (64 - OP_SCAN_POSITION_BITS);
}

static void halve(struct scan_page *page) {
    page->end = page->start + (page->end - page->start) / 2;
    struct wire_reader reader = wire_read(buf_bytes(&page->keys));
    uint8_t *kept = page->keys.data;
    const uint8_t *entry = reader.at;
    for (struct wire_field field; wire_next(&reader, &field); entry = reader.at) {
        if (position_of(field.bytes) < page->end) {
            memmove(kept, entry, (size_t)(reader.at - entry));
            kept += reader.at - entry;
        }
    }
    page->keys.size = (size_t)(kept - page->keys.data);
}

static bool is_in_page(void *context, struct bytes key) {
    const struct scan_page *page = context;
    return position_of(key) - page->start < page->end - page->start;
}

static enum store_visit visit(void *context, const struct store_key *key, const struct item *item) {
    struct scan_page *page = context;
    page->looked_at++;
    uint8_t *at = NULL;
    if ((!page->type_filter || page->type_filter == item->type + 1U) &&
        glob_matches(page->glob, key->bytes) &&
        (at = buf_reserve(&page->keys, WIRE_FIELD_MAX_BYTES + key->bytes.size))) {
        page->keys.size += (size_t)(wire_put_header(at, KEY_FIELD, key->bytes.size) - at);
        buf_append_bytes(&page->keys, key->bytes);
    }
    while (page->keys.size > PAGE_BYTES && page->end - page->start > 1) {
        halve(page);
    }
    return STORE_KEEP;
}

// Positions are spread evenly, so a share of them holds about that share of the keys.
static uint64_t page_end(uint64_t start, uint64_t wanted_keys, uint64_t slot_keys) {
    uint64_t keys = MAX_OF(wanted_keys, MAX_OF(SMALLEST_PAGE_KEYS, slot_keys / PAGES_PER_SLOT));
    if (keys >= slot_keys) {
        return POSITIONS;
    }
    return MIN_OF(start + (POSITIONS / slot_keys + 1) * keys, POSITIONS);
}

void whole_slot_scan(struct exec *exec, struct op *op) {
    uint64_t start = (uint64_t)op->number;
    if (start >= POSITIONS || op->extra < 0 || op->value.size > GLOB_MAX_PATTERN_BYTES) {
        op->result.status = OP_INVALID;
        return;
    }
    size_t slot_keys = exec_count(exec, op);
    if (!slot_keys) {
        return;
    }
    struct scan_page page = {.start = start,
                             .end = page_end(start, (uint64_t)op->extra, slot_keys),
                             .glob = glob_new(op->value, false),
                             .type_filter = op->flags};
    if (page.glob) {
        store_slot_select(exec->store, op->key.slot, op->key.db, exec->now_ms, is_in_page, visit,
                          &page);
    }
    if (!page.glob || page.keys.failed) {
        op->result.status = OP_NO_MEMORY;
    } else if (exec_return_value(exec, op, buf_bytes(&page.keys))) {
        op->result.number = (int64_t)(page.end % POSITIONS);
        op->result.bits = page.looked_at;
        op->result.flags = op->flags;
    }
    buf_free(&page.keys);
    free(page.glob);
}
