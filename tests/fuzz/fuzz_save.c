// Starts a node from a save, and if it takes it, stops it and loads what it then saves. An input's
// first byte says what the rest is: a whole file, or a part that gets the right checksums.
#include "common/log.h"
#include "server/cluster/node.h"
#include "server/cluster/save/format.h"
#include "tests/fuzz/harness.h"

#include <assert.h>

enum part {
    WHOLE_FILE,
    BLOCK,
    HEADER,
    PARTS,
};

enum {
    SLOTS = 16,
    NOW_MS = 1000000,
    TURNS = 12,
};

static const struct save_setting SETTING = {"", NOW_MS, 0};

static bool read_file(void *context, uint64_t offset, void *to, size_t size) {
    const struct buf *file = context;
    assert(offset <= file->size && size <= file->size - offset);
    if (size) {
        memcpy(to, file->data + offset, size);
    }
    return true;
}

static bool destroy_file(void *context, bool is_faulty) {
    (void)is_faulty;
    buf_free(context);
    return true;
}

static bool write_file(void *context, struct bytes bytes) {
    buf_append_bytes(context, bytes);
    return true;
}

static void wake(void *context, unsigned worker) {
    (void)context, (void)worker;
}

static void run_turns(struct node *node, struct cluster_worker *cluster, bool leaving,
                      int64_t *now_ms) {
    struct member self = {.id = 1, .weight = 1, .name = "a", .workers = 1, .leaving = leaving};
    node_set_view(node, view_new(&self, 1, self.id, (struct ring_shape){2, SLOTS, 4}));
    node_set_awake(node, 0, INT64_MAX);
    for (int turn = 0; turn < TURNS; turn++, *now_ms += 200) {
        node_tend_save(node);
        cluster_begin_turn(cluster, *now_ms);
        cluster_end_turn(cluster);
    }
}

// Leaves a new save in `file`, and returns whether the old one was used.
static bool restart(struct buf *file) {
    struct node *node = node_new(&(struct node_config){.id = 1,
                                                       .worker_count = 1,
                                                       .slot_count = SLOTS,
                                                       .memory_bytes = 1 << 20,
                                                       .saves = true,
                                                       .wake = wake});
    struct cluster_worker *cluster = node_attach(node, 0, &(struct cluster_io){0});
    node_open_save(node, &(struct save_file){file, "", file->size, read_file, destroy_file},
                   &SETTING);
    int64_t now_ms = NOW_MS;
    run_turns(node, cluster, false, &now_ms);
    struct node_stats stats;
    node_read_stats(node, &stats);
    assert(stats.serving && !file->size);
    node_close(node);
    run_turns(node, cluster, true, &now_ms);
    if (node_close(node) != DEPARTURE_CLOSED ||
        !node_write_save(node, &SETTING, write_file, file)) {
        abort();
    }
    node_free(node);
    return stats.restored_keys > 0;
}

static void wrap_block(struct buf *file, struct bytes block) {
    Ringcache__Peer__Lineage lineage = RINGCACHE__PEER__LINEAGE__INIT;
    Ringcache__Save__Slot slot = RINGCACHE__SAVE__SLOT__INIT;
    slot.is_owner = true;
    slot.lineage = &lineage;
    Ringcache__Save__Block place = RINGCACHE__SAVE__BLOCK__INIT;
    place.offset = file->size;
    place.size = block.size;
    place.checksum = save_checksum(block);
    save_header header = RINGCACHE__SAVE__HEADER__INIT;
    header.token = header.round_id = 1;
    header.n_members = header.n_slots = header.n_blocks = 1;
    header.members = (char *[]){"a"};
    header.slots = (Ringcache__Save__Slot *[]){&slot};
    header.blocks = (Ringcache__Save__Block *[]){&place};
    buf_append_bytes(file, block);
    save_put_header(file, &header);
}

static void wrap_header(struct buf *file, struct bytes packed) {
    save_header *header = ringcache__save__header__unpack(NULL, packed.size, packed.data);
    if (header) {
        save_put_header(file, header);
    }
    save_free_header(header);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    log_configure(LOG_LEVEL_OFF, false);
    if (!size) {
        return 0;
    }
    enum part part = data[0] % PARTS;
    struct bytes rest = bytes_of(data + 1, size - 1);
    struct buf file = {0};
    if (part == WHOLE_FILE) {
        buf_append_bytes(&file, rest);
    } else {
        save_put_preamble(&file);
        (part == BLOCK ? wrap_block : wrap_header)(&file, rest);
    }
    if (restart(&file)) {
        restart(&file);
    }
    buf_free(&file);
    return 0;
}
